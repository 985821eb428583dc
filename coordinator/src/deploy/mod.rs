//! Manifests that have Kubernetes or Compose start a coordinator and its agents.

mod compose;
mod kubernetes;
mod yaml;

pub use compose::compose;
pub use kubernetes::{Kubernetes, kubernetes, kubernetes_sweep};

/// The name that docs/clusters.md gives the image of deploy/Dockerfile.
pub const DEFAULT_IMAGE: &str = concat!("motecache:", env!("CARGO_PKG_VERSION"));

/// The image's user and group.
const USER: u32 = 65_532;
const PORT: u16 = 7_700;
const SCENARIO_FOLDER: &str = "/scenario";
/// A run that works in `/` and has no `--out` makes itself a new folder here.
const RESULTS_FOLDER: &str = "/results";

const JAEGER_IMAGE: &str = "cr.jaegertracing.io/jaegertracing/jaeger:2.20.0";
const JAEGER_PAGE_PORT: u16 = 16_686;
const OTLP_PORT: u16 = 4_318;
const OTLP_VARIABLE: &str = "OTEL_EXPORTER_OTLP_ENDPOINT";

fn coordinator_arguments(scenario: &str, agents: usize) -> Vec<String> {
    let (listen, agents) = (format!("0.0.0.0:{PORT}"), agents.to_string());
    ["run", scenario, "--listen", &listen, "--agents", &agents].map(String::from).into()
}

fn agent_arguments(coordinator: &str) -> Vec<String> {
    ["agent", "--join", &format!("{coordinator}:{PORT}")].map(String::from).into()
}
