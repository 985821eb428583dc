//! The arguments of every command that can send traces.

#[derive(clap::Args)]
#[group(id = "endpoint", multiple = false)]
pub(crate) struct EndpointArgs {
    /// Sends the traces to a collector of OTLP over HTTP, such as Jaeger at http://localhost:4318
    #[arg(long, value_name = "URL")]
    otlp: Option<String>,

    /// Sends the traces to Jaeger's UDP agent port, such as localhost:6831; needs a build with the
    /// feature jaeger-agent
    #[arg(long, value_name = "HOST:PORT")]
    jaeger_agent: Option<String>,
}

impl EndpointArgs {
    pub(crate) fn url(&self) -> Option<String> {
        self.otlp.clone().or(self.jaeger_agent.as_ref().map(|address| format!("udp://{address}")))
    }
}
