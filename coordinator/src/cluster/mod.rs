//! A run over several hosts: the coordinator's end, the agent's end, and what passes between them.

mod agents;
mod clock;
mod handshake;
mod join;
mod link;
mod probe;
mod shares;
mod wire;

use std::net::TcpListener;
use std::time::Duration;

pub(crate) use agents::{Agents, Lost};
pub(crate) use handshake::TOKEN_VARIABLE;
pub use join::{AgentOptions, join};

use crate::scenario::keys::Engine;
use crate::{BadInput, Experiment};
use handshake::Token;

/// A port that waits for the agents of one run.
pub struct Cluster {
    listener: TcpListener,
    token: Token,
    agents: usize,
    join_timeout: Duration,
    note: fn(&str),
}

impl Cluster {
    /// Takes the token from the environment. `note` is told who comes and goes.
    pub fn listen(
        experiment: &Experiment,
        address: &str,
        agents: usize,
        join_timeout: Duration,
        note: fn(&str),
    ) -> Result<Self, BadInput> {
        check_fit(experiment, agents)?;
        let token = Token::from_environment();
        token.check_for("--listen", address)?;
        let listener = TcpListener::bind(address)
            .map_err(|error| BadInput(format!("cannot listen on {address}: {error}")))?;
        if token.is_guessable() {
            note(&format!(
                "warning: {TOKEN_VARIABLE} is short enough to be guessed; `openssl rand -hex 16` makes a good one"
            ));
        }
        Ok(Self { listener, token, agents, join_timeout, note })
    }
}

/// Refuses an experiment that cannot be spread over so many agents.
pub(crate) fn check_fit(experiment: &Experiment, agents: usize) -> Result<(), BadInput> {
    let sensors = experiment.field.len();
    if experiment.keys().run.engine == Engine::InProcess {
        Err(BadInput(
            r#"agents host processes, and run.engine = "in-process" has none; --set run.engine=processes --set run.clock=virtual gives the same result"#.into(),
        ))
    } else if !(1..=sensors).contains(&agents) {
        Err(BadInput(format!(
            "--agents {agents}: each agent hosts at least one sensor, so there can be 1 to {sensors}"
        )))
    } else {
        Ok(())
    }
}
