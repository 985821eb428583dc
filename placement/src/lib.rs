//! Centralized cache placement and lower bounds for motecache.
