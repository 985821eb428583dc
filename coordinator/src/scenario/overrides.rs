//! `--set table.key=value`.

use toml::{Table, Value};

use super::BadInput;

/// Keys that say the same thing in two ways. Setting one drops the other.
const ALTERNATIVES: [(&str, &str); 2] =
    [("topology.degree", "range"), ("topology.range", "degree")];

/// Applies one setting and returns its key.
pub(super) fn apply(root: &mut Table, setting: &str) -> Result<String, BadInput> {
    let bad = |cause: &str| BadInput(format!("--set {setting}: {cause}"));
    let (key, text) = setting.split_once('=').ok_or_else(|| bad("expected table.key=value"))?;
    let (key, text) = (key.trim(), text.trim());
    let value = match text.parse::<Value>() {
        Ok(Value::Datetime(_)) => Value::String(text.into()),
        Ok(value) => value,
        Err(error) if text.starts_with(['[', '{', '"']) => return Err(bad(error.message().trim())),
        Err(_) => Value::String(text.into()),
    };
    let parts: Vec<&str> = key.split('.').collect();
    let Some((last, tables)) = parts.split_last().filter(|_| !parts.contains(&"")) else {
        return Err(bad("expected table.key=value"));
    };
    let mut table = root;
    for &name in tables {
        let inner = table.entry(name).or_insert_with(|| Table::new().into());
        table = inner
            .as_table_mut()
            .ok_or_else(|| bad(&format!("`{name}` is not a table, so set it whole")))?;
    }
    if let Some((_, other)) = ALTERNATIVES.iter().find(|(one, _)| *one == key) {
        table.remove(*other);
    }
    table.insert((*last).into(), value);
    Ok(key.into())
}
