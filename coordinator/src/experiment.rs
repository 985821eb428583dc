//! A scenario made concrete: its files read, its field drawn and its names resolved.

use std::sync::{Arc, OnceLock};

use motecache_common::random::{self, Purpose};
use motecache_common::setup::{Briefing, Radio, Setup};
use motecache_common::{
    Bandwidth, Bytes, Capacity, Catalog, Graph, ItemId, NodeId, Position, Time,
};
use motecache_report::trace::Endpoint;

use crate::planning::Plan;
use crate::scenario::keys::{Keys, Model, Pattern};
use crate::scenario::values::{Clients, Servers};
use crate::scenario::{self, BadInput, Problem, Scenario, limits, require};
use crate::world::{Field, Movement, PlannedFault, Replayed};

/// All that a run or a solver needs.
pub struct Experiment {
    scenario: Scenario,
    pub(crate) field: Field,
    pub(crate) servers: Vec<NodeId>,
    pub(crate) clients: Vec<NodeId>,
    pub(crate) capacities: Vec<Capacity>,
    pub(crate) replayed: Vec<Replayed>,
    pub(crate) faults: Vec<PlannedFault>,
    pub(crate) setup: Arc<Setup>,
    pub(crate) plan: Plan,
    /// Empty, or one for each sensor. Worked out only for a run, since it can take a while.
    briefings: OnceLock<Vec<Briefing>>,
}

impl Experiment {
    pub fn prepare(mut scenario: Scenario) -> Result<Self, BadInput> {
        let field = Field::lay_out(&mut scenario)?;
        scenario::fill_late(&mut scenario.keys, field.len() as u32);
        let capacities = read_capacities(&mut scenario, &field)?;
        let replayed = read_trace(&mut scenario, &field)?;
        let plan = Plan::read(&mut scenario, &field)?;
        let keys = &scenario.keys;
        let resolve = || {
            let servers = choose_servers(keys, &field)?;
            let clients = choose_clients(keys, &field, &servers)?;
            let plan = |(index, fault)| {
                PlannedFault::new(fault, index, keys.seed, &field, &servers)
                    .map_err(|problem| problem.inside(&format!("fault[{index}]")))
            };
            let faults = keys.fault.iter().enumerate().map(plan).collect::<Result<Vec<_>, _>>()?;
            Ok((servers, clients, faults))
        };
        let (servers, clients, faults) = resolve().map_err(|problem| scenario.explain(problem))?;
        let setup = Arc::new(setup(keys, &field));
        let late = keys.fault.iter().filter(|fault| fault.at >= keys.duration);
        let late: Vec<_> = late
            .map(|fault| format!("the fault at {} comes after the last query", fault.at))
            .collect();
        scenario.warnings.extend(late);
        Ok(Self {
            scenario,
            field,
            servers,
            clients,
            capacities,
            replayed,
            faults,
            setup,
            plan,
            briefings: OnceLock::new(),
        })
    }

    /// Refuses a field that can be drawn but not run as set, and briefs the sensors.
    pub fn check_runnable(&self) -> Result<(), BadInput> {
        limits::check_runnable(self.keys(), self.field.len() as u32)
            .map_err(|problem| self.scenario.explain(problem))?;
        if self.briefings.get().is_none() {
            _ = self.briefings.set(self.brief()?);
        }
        Ok(())
    }

    pub(crate) fn briefing(&self, node: NodeId) -> Briefing {
        self.briefings.get().and_then(|all| all.get(node.index())).cloned().unwrap_or_default()
    }

    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// What the user should know about the input, though it is not wrong.
    pub fn warnings(&self) -> &[String] {
        &self.scenario.warnings
    }

    /// Where traces go: to `flag`, or else where the scenario or the environment says.
    pub fn endpoint(&self, flag: Option<&str>) -> Result<Option<Endpoint>, BadInput> {
        Ok(Endpoint::choose(flag, self.keys().tracing.endpoint.as_deref())?)
    }

    pub(crate) fn keys(&self) -> &Keys {
        &self.scenario.keys
    }

    pub fn name(&self, node: NodeId) -> &str {
        self.field.name(node)
    }

    /// Where the sensors are at `time`, and which are in range of each other. Faults play no part.
    pub fn topology_at(&self, time: Time) -> Result<(Vec<Position>, Graph), BadInput> {
        let mut positions = self.field.positions.clone();
        let Some(mut movement) = Movement::new(self.keys(), &self.field) else {
            return Ok((positions, Graph::clone(&self.field.graph)));
        };
        movement.advance(time, &mut positions);
        let graph =
            self.field.connect(&positions).map_err(|problem| self.scenario.explain(problem))?;
        Ok((positions, graph))
    }
}

fn choose_servers(keys: &Keys, field: &Field) -> Result<Vec<NodeId>, Problem> {
    const KEY: &str = "data.servers";
    let servers = match &keys.data.servers {
        Servers::Named(names) => field.find_all(KEY, names)?,
        &Servers::Count(count) => {
            require(
                count as usize <= field.len(),
                KEY,
                format!("{count} is more than the {} nodes", field.len()),
            )?;
            random::choose(
                &mut random::stream(keys.seed, Purpose::Servers, 0),
                field.nodes().collect(),
                count as usize,
            )
        }
        Servers::Near(points) => {
            require(field.range().is_some(), KEY, "a field of kind `links` has no positions")?;
            require(
                points.iter().flatten().all(|value| value.is_finite()),
                KEY,
                "must hold finite numbers",
            )?;
            let nearest = |&[x, y]: &[f64; 2]| {
                let distance =
                    |node: &NodeId| field.positions[node.index()].distance(Position::new(x, y));
                field.nodes().min_by(|a, b| distance(a).total_cmp(&distance(b)))
            };
            points.iter().filter_map(nearest).collect()
        }
    };
    require(
        !servers.is_empty(),
        KEY,
        "needs at least one server; a number is a count, and a list holds ids",
    )?;
    Ok(servers)
}

fn choose_clients(keys: &Keys, field: &Field, servers: &[NodeId]) -> Result<Vec<NodeId>, Problem> {
    const KEY: &str = "workload.clients";
    let mut clients = match &keys.workload.clients {
        _ if keys.workload.pattern == Pattern::Trace => return Ok(Vec::new()),
        None => field.all_but(servers),
        Some(Clients::Named(names)) => field.find_all(KEY, names)?,
        Some(Clients::Share(share)) => {
            let mut stream = random::stream(keys.seed, Purpose::Clients, 0);
            random::choose(&mut stream, field.all_but(servers), share.of(field.len()))
        }
    };
    clients.sort_unstable();
    if let Some(twice) = clients.windows(2).find(|pair| pair[0] == pair[1]) {
        return Err(Problem::new(KEY, format!("node `{}` is listed twice", field.name(twice[0]))));
    }
    limits::check_clients(keys, clients.len())?;
    Ok(clients)
}

fn read_capacities(scenario: &mut Scenario, field: &Field) -> Result<Vec<Capacity>, BadInput> {
    let common = scenario.keys.cache.capacity;
    let mut capacities = vec![common; field.len()];
    if let Some(path) = scenario.keys.cache.capacities.clone() {
        let read = |bytes: &[u8]| motecache_input::node_values(bytes, "capacity");
        let (rows, path) = scenario.read_input("cache.capacities", &path, read)?;
        for row in rows {
            if row.value.fract() != 0.0 {
                return Err(BadInput(format!(
                    "{path}:{}: a capacity is a whole number of bytes or items",
                    row.line
                )));
            }
            capacities[field.find_in_file(&row.node, &path, row.line)?.index()] =
                common.with_limit(row.value as u64);
        }
    }
    Ok(capacities)
}

/// An item that a line of a user's file names.
pub(crate) fn item_in_file(
    keys: &Keys,
    item: u32,
    path: &str,
    line: usize,
) -> Result<ItemId, BadInput> {
    match keys.data.items {
        items if item < items => Ok(ItemId(item)),
        items => Err(BadInput(format!(
            "{path}:{line}: there is no item {item}; data.items = {items} gives 0 to {}",
            items - 1
        ))),
    }
}

fn read_trace(scenario: &mut Scenario, field: &Field) -> Result<Vec<Replayed>, BadInput> {
    let workload = &scenario.keys.workload;
    let Some(path) = workload.file.clone() else { return Ok(Vec::new()) };
    if workload.pattern != Pattern::Trace {
        scenario
            .warnings
            .push(r#"workload.file is used only with workload.pattern = "trace""#.into());
        return Ok(Vec::new());
    }
    let (rows, path) = scenario.read_input("workload.file", &path, motecache_input::queries)?;
    let resolve = |row: &motecache_input::TracedQuery| {
        let item = item_in_file(&scenario.keys, row.item, &path, row.line)?;
        Ok(Replayed {
            at: Time::from_secs(row.time),
            client: field.find_in_file(&row.node, &path, row.line)?,
            item,
        })
    };
    let replayed: Vec<_> = rows.iter().map(resolve).collect::<Result<_, BadInput>>()?;
    let late = replayed.iter().filter(|query| query.at >= scenario.keys.duration).count();
    if late > 0 {
        scenario.warnings.push(format!(
            "{path}: {late} queries come at or after the duration and are not issued"
        ));
    }
    Ok(replayed)
}

fn setup(keys: &Keys, field: &Field) -> Setup {
    let Keys { data, radio, routing, cache, workload, .. } = keys;
    let filled = "the defaults are filled in";
    let (bandwidth, Bytes(max_payload)): (Bandwidth, _) =
        (radio.bandwidth.expect(filled), radio.max_payload.expect(filled));
    Setup {
        seed: keys.seed,
        range: field.range(),
        catalog: Catalog {
            seed: keys.seed,
            items: data.items,
            smallest: data.size.low.0 as u32,
            largest: data.size.high.0 as u32,
            ttl: data.ttl,
            update_interval: data.update_interval,
        },
        radio: Radio {
            bandwidth,
            delay: radio.delay,
            queue: radio.queue,
            max_payload: max_payload as u32,
        },
        arp: radio.arp.expect(filled),
        routing: scenario::choice(&routing.protocol, &routing.own_settings),
        hop_limit: routing.hop_limit.expect(filled),
        caching: scenario::choice(&cache.protocol, &cache.own_settings),
        eviction: cache.eviction,
        timeout: workload.timeout,
        retries: workload.retries,
        mobile: keys.mobility.model != Some(Model::None),
    }
}
