//! Result files, traces and reports of motecache.
