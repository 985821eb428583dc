//! A run's traces, from their file's creation to their delivery.

use std::sync::atomic::AtomicBool;

use anyhow::Result;
use motecache_report::Folder;
use motecache_report::summary::{Delivery, Traces};
use motecache_report::trace::{Endpoint, Export, RunTrace, TraceFile};

use crate::measure::Recorder;

pub(crate) struct Tracing {
    export: Option<Export>,
    jaeger: Option<String>,
}

impl Tracing {
    pub(crate) fn start(
        recorder: &mut Recorder,
        folder: &Folder,
        endpoint: Option<Endpoint>,
    ) -> Result<Self> {
        let (file, jaeger) =
            (TraceFile::create(folder)?, endpoint.as_ref().map(Endpoint::jaeger_page));
        let export = endpoint.map(|endpoint| Export::follow(&file, endpoint)).transpose()?;
        recorder.trace_to(file);
        Ok(Self { export, jaeger })
    }

    /// Ends the file with the trace of the run itself.
    pub(crate) fn close(&self, recorder: &mut Recorder, own: RunTrace) -> Result<Option<Traces>> {
        let (run, Some(mut file)) = (recorder.run_id(), recorder.finish_traces()) else {
            return Ok(None);
        };
        own.end(run.own_trace(), vec![run.tag()]).into_iter().for_each(|trace| file.push(trace));
        let (traces, spans) = file.close()?;
        Ok(Some(Traces {
            run: run.to_string(),
            traces,
            spans,
            jaeger: self.jaeger.clone(),
            delivery: None,
        }))
    }

    /// Waits a limited time for the collector, if there is one.
    pub(crate) fn deliver(self, interrupted: &AtomicBool) -> Option<Delivery> {
        self.export.map(|export| export.finish(interrupted))
    }
}
