//! Reading a scenario, and saying exactly what is wrong with one.

mod defaults;
pub(crate) mod fault;
pub(crate) mod keys;
pub(crate) mod limits;
mod overrides;
mod presets;
mod source;
#[cfg(test)]
mod tests;
pub(crate) mod values;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use motecache_common::setup::Choice;
use motecache_node::{PROTOCOLS, Plugin, ROUTINGS};
use serde::de::DeserializeOwned;
use toml::{Table, Value};

pub(crate) use defaults::fill_late;
pub use presets::{PRESETS, Preset};

use keys::Keys;
pub(crate) use overrides::Setting;
pub(crate) use source::{Source, read_file};

/// The keys whose value is the path of an input file.
pub(crate) const FILE_KEYS: [&str; 6] = [
    "topology.file",
    "mobility.file",
    "workload.file",
    "cache.capacities",
    "placement.demand",
    "placement.setup_costs",
];

/// Input that the user has to mend. The message says where and why.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct BadInput(pub String);

impl From<anyhow::Error> for BadInput {
    fn from(error: anyhow::Error) -> Self {
        Self(format!("{error:#}"))
    }
}

/// What is wrong with one key, before it is known where that key was written.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) key: String,
    pub(crate) cause: String,
}

impl Problem {
    pub(crate) fn new(key: &str, cause: impl Into<String>) -> Self {
        Self { key: key.into(), cause: cause.into() }
    }

    pub(crate) fn inside(self, table: &str) -> Self {
        Self {
            key: if self.key == "." { table.into() } else { format!("{table}.{}", self.key) },
            ..self
        }
    }
}

pub(crate) fn require(holds: bool, key: &str, cause: impl Into<String>) -> Result<(), Problem> {
    if holds { Ok(()) } else { Err(Problem::new(key, cause)) }
}

/// A scenario whose keys are all known and within their limits.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(crate) keys: Keys,
    source: Source,
    /// The files that it has read, by key, with the name that each gets in a result folder.
    inputs: BTreeMap<&'static str, (String, Arc<[u8]>)>,
    pub(crate) warnings: Vec<String>,
}

impl Scenario {
    /// Reads a file or a preset, and applies `settings` of the form `table.key=value`.
    pub fn load(name: &str, settings: &[String]) -> Result<Self, BadInput> {
        let mut warnings = Vec::new();
        let source = Source::open(name, &mut warnings)?;
        Ok(Self { warnings, ..Self::from_source(source, &Setting::parse_all(settings)?)? })
    }

    /// Reads text whose paths are relative to `directory`. Errors call it `name`.
    pub fn parse(
        name: &str,
        text: &str,
        directory: &Path,
        settings: &[String],
    ) -> Result<Self, BadInput> {
        Self::from_source(Source::new(name, text, directory), &Setting::parse_all(settings)?)
    }

    pub(crate) fn from_source(mut source: Source, settings: &[Setting]) -> Result<Self, BadInput> {
        let mut table = source.parse()?;
        for setting in settings {
            setting.apply(&mut table)?;
            source.overridden.push((setting.key.clone(), setting.origin.clone()));
        }
        let keys = read_keys(table).map_err(|problem| source.explain(problem))?;
        Ok(Self { keys, source, inputs: BTreeMap::new(), warnings: Vec::new() })
    }

    /// As the first release would have completed it.
    pub(crate) fn with_first_defaults(
        source: Source,
        settings: &[Setting],
    ) -> Result<Self, BadInput> {
        let mut stated = source.parse()?;
        settings.iter().try_for_each(|setting| setting.apply(&mut stated))?;
        let mut scenario = Self::from_source(source, settings)?;
        for (routing, key, value) in defaults::of_the_first_release() {
            let is_stated = stated.get("routing").and_then(|all| all.get(routing)?.get(key));
            if let (None, Some(own)) =
                (is_stated, scenario.keys.routing.own_settings.get_mut(routing))
            {
                own[key] = value;
            }
        }
        Ok(scenario)
    }

    pub(crate) fn explain(&self, problem: Problem) -> BadInput {
        self.source.explain(problem)
    }

    /// Reads the file that `key` names, and keeps it for the result folder. Returns its path too.
    pub(crate) fn read_input<T>(
        &mut self,
        key: &'static str,
        path: &str,
        read: impl FnOnce(&[u8]) -> Result<motecache_input::Parsed<T>, motecache_input::Error>,
    ) -> Result<(T, String), BadInput> {
        debug_assert!(FILE_KEYS.contains(&key));
        let path = self.source.resolve(key, path);
        let bytes = read_file(&path).map_err(|cause| self.explain(Problem::new(key, cause)))?;
        let shown = path.display().to_string();
        let parsed = read(&bytes).map_err(|error| match error.line {
            Some(line) => BadInput(format!("{shown}:{line}: {}", error.cause)),
            None => BadInput(format!("{shown}: {}", error.cause)),
        })?;
        self.warnings.extend(parsed.notes.iter().map(|note| format!("{shown}: {note}")));
        let extension = path.extension().and_then(|extension| extension.to_str()).unwrap_or("txt");
        let name =
            format!("input-{}.{extension}", key.trim_end_matches(".file").replace(['.', '_'], "-"));
        self.inputs.insert(key, (name, bytes.into()));
        Ok((parsed.value, shown))
    }

    /// Without the settings of protocols that it does not run.
    pub(crate) fn without_unused_settings(&self) -> Self {
        let mut scenario = self.clone();
        let Keys { routing, cache, .. } = &mut scenario.keys;
        routing.own_settings.retain(|name, _| *name == routing.protocol);
        cache.own_settings.retain(|name, _| *name == cache.protocol);
        scenario
    }

    /// With every default filled in.
    pub fn to_toml(&self) -> String {
        self.to_table().to_string()
    }

    /// `scenario.toml` and the files beside it: all that it takes to repeat the run elsewhere.
    pub fn bundle(&self) -> Vec<(String, Arc<[u8]>)> {
        let mut table = self.to_table();
        for (key, (name, _)) in &self.inputs {
            let (section, key) = key.split_once('.').expect("files are named within a table");
            table[section][key] = name.as_str().into();
        }
        let scenario = ("scenario.toml".into(), table.to_string().into_bytes().into());
        self.inputs.values().cloned().chain([scenario]).collect()
    }

    /// For each file that it has read: the key, the name in a bundle, and where it is.
    pub(crate) fn input_files(&self) -> impl Iterator<Item = (&str, &str, PathBuf)> {
        let table = self.to_table();
        self.inputs.iter().map(move |(&key, (name, _))| {
            let written =
                key.split_once('.').and_then(|(section, key)| table[section][key].as_str());
            (key, name.as_str(), self.source.resolve(key, written.expect("the key named a file")))
        })
    }

    fn to_table(&self) -> Table {
        let mut table = Table::try_from(&self.keys).expect("keys are TOML");
        for (section, own) in
            [("routing", &self.keys.routing.own_settings), ("cache", &self.keys.cache.own_settings)]
        {
            let filled = own.iter().filter(|(_, settings)| !settings.is_empty());
            let section = table[section].as_table_mut().expect("a table");
            section.extend(
                filled.map(|(name, settings)| (name.clone(), Value::Table(settings.clone()))),
            );
        }
        table
    }
}

/// The protocol `name` with its own settings, as sensors get it.
pub(crate) fn choice(name: &str, own_settings: &BTreeMap<String, Table>) -> Choice {
    Choice { name: name.into(), settings: own_settings[name].to_string() }
}

fn read_keys(mut table: Table) -> Result<Keys, Problem> {
    let routings = take_own_settings(&mut table, "routing", ROUTINGS);
    let protocols = take_own_settings(&mut table, "cache", PROTOCOLS);
    let mut keys: Keys = deserialize(table)?;
    keys.routing.own_settings = complete(routings, "routing", &keys.routing.protocol, ROUTINGS)?;
    keys.cache.own_settings = complete(protocols, "cache", &keys.cache.protocol, PROTOCOLS)?;
    defaults::fill(&mut keys);
    limits::check(&keys)?;
    Ok(keys)
}

pub(crate) fn deserialize<T: DeserializeOwned>(table: Table) -> Result<T, Problem> {
    serde_path_to_error::deserialize(table).map_err(|error| {
        let key = error.path().to_string();
        let protocols: Vec<_> = match key.split_once('.') {
            Some(("cache", _)) => PROTOCOLS.iter().map(|protocol| protocol.name).collect(),
            Some(("routing", _)) => ROUTINGS.iter().map(|routing| routing.name).collect(),
            _ => Vec::new(),
        };
        Problem { cause: reword(error.inner().message(), &protocols), key }
    })
}

fn take_own_settings<B>(
    root: &mut Table,
    section: &str,
    plugins: &[Plugin<B>],
) -> BTreeMap<String, Value> {
    let Some(table) = root.get_mut(section).and_then(Value::as_table_mut) else {
        return BTreeMap::new();
    };
    plugins.iter().filter_map(|plugin| table.remove_entry(plugin.name)).collect()
}

/// Checks every protocol's table that is given, and fills in the chosen one's.
fn complete<B>(
    mut given: BTreeMap<String, Value>,
    section: &str,
    chosen: &str,
    plugins: &[Plugin<B>],
) -> Result<BTreeMap<String, Table>, Problem> {
    let mut completed = BTreeMap::new();
    for plugin in plugins {
        let key = format!("{section}.{}", plugin.name);
        let table = match given.remove(plugin.name) {
            Some(Value::Table(table)) => table,
            Some(_) => {
                return Err(Problem::new(&key, "must be a table of that protocol's settings"));
            }
            None if plugin.name == chosen => Table::new(),
            None => continue,
        };
        let table = (plugin.complete)(table)
            .map_err(|error| Problem::new(&error.key, reword(&error.cause, &[])).inside(&key))?;
        completed.insert(plugin.name.to_owned(), table);
    }
    let names = plugins.iter().map(|plugin| plugin.name);
    require(
        completed.contains_key(chosen),
        &format!("{section}.protocol"),
        unknown("protocol", chosen, names),
    )?;
    Ok(completed)
}

/// Puts serde's messages into a user's words, with a suggestion for a misspelt name.
fn reword(message: &str, more_keys: &[&str]) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    match (message.split(" `").next(), quoted.next()) {
        (Some("unknown field"), Some(name)) => {
            unknown("key", name, quoted.chain(more_keys.iter().copied()))
        }
        (Some("unknown variant"), Some(name)) => unknown("value", name, quoted),
        (Some("missing field"), Some(name)) => format!("`{name}` is missing"),
        _ => [
            ("expected u8", "expected a whole number from 0 to 255"),
            ("expected u32", "expected a whole number from 0 to the limit of 4294967295"),
            ("expected u64", "expected a whole number, not negative"),
            ("expected f64", "expected a number"),
            ("invalid type: ", "found "),
            ("invalid value: ", "found "),
        ]
        .iter()
        .fold(message.trim().into(), |message: String, (jargon, plain)| {
            message.replace(jargon, plain)
        }),
    }
}

/// Says that `name` is not one of `known`, and which was probably meant.
pub fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<_> = known.into_iter().collect();
    let hint = suggestion(name, known.iter().copied()).unwrap_or_else(|| match known.len() {
        0 => "there are none here".into(),
        _ => format!("expected one of {}", known.join(", ")),
    });
    format!("unknown {what} `{name}`; {hint}")
}

pub(crate) fn suggestion<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let name = name.to_lowercase();
    let (distance, nearest) = known
        .map(|known| (strsim::damerau_levenshtein(&name, &known.to_lowercase()), known))
        .min()?;
    (distance <= name.chars().count().div_ceil(3)).then(|| format!("did you mean `{nearest}`?"))
}
