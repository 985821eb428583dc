//! A claim from a paper, and the verdict that a sweep's results give it.

use std::collections::BTreeMap;

use anyhow::{Context, Result, anyhow};
use serde::Deserialize;

use crate::sweep::{Cell, Estimate, Metric, Results, Sweep, rounded};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Claim {
    pub(super) says: String,
    pub(super) sweep: String,
    metric: String,
    /// A level of the sweep's `compare` axis.
    of: Option<String>,
    /// With rivals the figure is a ratio to each of them.
    #[serde(default)]
    against: Vec<String>,
    /// The levels of other axes that it is about. All, for an axis that is not named.
    #[serde(default, rename = "where")]
    only: BTreeMap<String, Vec<String>>,
    #[serde(default)]
    scope: Scope,
    is: Bound,
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Scope {
    #[default]
    Average,
    Every,
    Some,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Bound {
    Below(f64),
    AtMost(f64),
    AtLeast(f64),
    Above(f64),
}

/// From worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    DoesNotHold,
    Inconclusive,
    Holds,
}

/// The comparison that decides a claim.
pub(super) struct Finding {
    pub(super) verdict: Verdict,
    pub(super) estimate: Option<Estimate>,
    /// Against whom, and at which setting.
    pub(super) case: String,
}

impl Verdict {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::DoesNotHold => "does not hold",
            Self::Inconclusive => "inconclusive",
            Self::Holds => "holds",
        }
    }
}

impl Bound {
    /// How far `value` is on the right side.
    fn slack(self, value: f64) -> f64 {
        match self {
            Self::Below(limit) | Self::AtMost(limit) => limit - value,
            Self::AtLeast(limit) | Self::Above(limit) => value - limit,
        }
    }

    fn judge(self, estimate: Option<Estimate>) -> Verdict {
        let admits = |value| match self {
            Self::Below(_) | Self::Above(_) => self.slack(value) > 0.0,
            Self::AtMost(_) | Self::AtLeast(_) => self.slack(value) >= 0.0,
        };
        match estimate
            .and_then(|estimate| estimate.interval)
            .map(|(low, high)| (admits(low), admits(high)))
        {
            Some((true, true)) => Verdict::Holds,
            Some((false, false)) => Verdict::DoesNotHold,
            _ => Verdict::Inconclusive,
        }
    }
}

/// Each seed's figure for the subject and for its rival, at one setting.
type Pairs = Vec<Option<(f64, f64)>>;

/// The mean of the settings' ratios, on the seeds that gave figures at all of them.
fn pool(settings: &[Pairs]) -> Option<Estimate> {
    let seeds = (0..settings.first()?.len())
        .filter(|&seed| settings.iter().all(|pairs| pairs[seed].is_some()));
    let mut pooled: Vec<_> = seeds.clone().map(|_| (0.0, 0.0)).collect();
    for pairs in settings {
        let pairs = seeds.clone().filter_map(|seed| pairs[seed]);
        let scale =
            Some(pairs.clone().map(|(_, rival)| rival).sum::<f64>()).filter(|&sum| sum > 0.0)?;
        for (sum, (subject, rival)) in pooled.iter_mut().zip(pairs) {
            *sum = (sum.0 + subject / scale, sum.1 + rival / scale);
        }
    }
    let estimate = Estimate::ratio(&pooled)?;
    // No metric is negative, whatever a wide interval says.
    Some(Estimate {
        interval: estimate.interval.map(|(low, high)| (low.max(0.0), high)),
        ..estimate
    })
}

impl Claim {
    /// What has to be true, in words.
    pub(super) fn test(&self) -> String {
        let (relation, limit) = match self.is {
            Bound::Below(limit) => ("below", limit),
            Bound::AtMost(limit) => ("at most", limit),
            Bound::AtLeast(limit) => ("at least", limit),
            Bound::Above(limit) => ("above", limit),
        };
        let scope = match self.scope {
            Scope::Average => "on average",
            Scope::Every => "at every setting",
            Scope::Some => "at some setting",
        };
        let subject = self.of.as_ref().map(|of| format!(" of {of}")).unwrap_or_default();
        let rivals = match self.against.join(" and ") {
            rivals if rivals.is_empty() => rivals,
            rivals => format!(" times that of {rivals}"),
        };
        let only = self
            .only
            .iter()
            .map(|(axis, levels)| format!(" with {axis} = {}", levels.join(" or ")));
        format!(
            "{}{subject} is {relation} {limit}{rivals}, {scope}{}",
            self.metric,
            only.collect::<String>()
        )
    }

    fn level(sweep: &Sweep, label: &str) -> Result<(usize, usize)> {
        let axis = sweep.compare.context("the sweep compares nothing")?;
        let level = sweep.axes[axis].levels.iter().position(|level| level.label == label);
        Ok((axis, level.with_context(|| format!("the sweep has no `{label}`"))?))
    }

    /// The subject's cells.
    pub(super) fn cells(&self, sweep: &Sweep) -> Result<Vec<Cell>> {
        let mut cells: Vec<_> = sweep.cells().collect();
        if let Some(of) = &self.of {
            let (axis, level) = Self::level(sweep, of)?;
            cells.retain(|cell| cell[axis] == level);
        }
        for (name, labels) in &self.only {
            let axis = sweep.axes.iter().position(|axis| axis.name == *name);
            let axis = axis.with_context(|| format!("the sweep has no `{name}`"))?;
            cells.retain(|cell| labels.contains(&sweep.axes[axis].levels[cell[axis]].label));
        }
        Ok(cells)
    }

    pub(super) fn judge(&self, results: &Results) -> Result<Finding> {
        let (sweep, metric) =
            (results.sweep, Metric::named(&self.metric).map_err(|cause| anyhow!(cause))?);
        let cells = self.cells(sweep)?;
        let group = if self.scope == Scope::Average { cells.len().max(1) } else { 1 };
        let mut findings = Vec::new();
        for rival in self.against.iter().map(Some).chain(self.against.is_empty().then_some(None)) {
            let place = rival.map(|rival| Self::level(sweep, rival)).transpose()?;
            let pairs = |cell: &Cell| -> Pairs {
                let own = results.values(cell, metric).into_iter();
                let Some((axis, level)) = place else {
                    return own.map(|own| Some((own?, 1.0))).collect();
                };
                let mut theirs = cell.clone();
                theirs[axis] = level;
                own.zip(results.values(&theirs, metric))
                    .map(|(own, theirs)| own.zip(theirs))
                    .collect()
            };
            for cells in cells.chunks(group) {
                let estimate = pool(&Vec::from_iter(cells.iter().map(pairs)));
                let setting = match cells {
                    [only] => sweep.describe(only, |axis| Some(axis) != sweep.compare),
                    all => format!("{} settings", all.len()),
                };
                let case =
                    rival.map(|rival| format!("against {rival}, ")).unwrap_or_default() + &setting;
                findings.push(Finding { verdict: self.is.judge(estimate), estimate, case });
            }
        }
        let slack = |finding: &Finding| {
            finding.estimate.map_or(0.0, |estimate| self.is.slack(estimate.value))
        };
        findings.sort_by(|a, b| a.verdict.cmp(&b.verdict).then(slack(a).total_cmp(&slack(b))));
        let deciding =
            if self.scope == Scope::Some { findings.pop() } else { findings.into_iter().next() };
        Ok(deciding.unwrap_or(Finding {
            verdict: Verdict::Inconclusive,
            estimate: None,
            case: "no such setting was run".into(),
        }))
    }
}

impl Finding {
    pub(super) fn measured(&self) -> String {
        let Some(Estimate { value, interval, .. }) = self.estimate else {
            return "no figure".into();
        };
        // Near 1, three digits would hide which side a ratio is on.
        let show = |number: f64| rounded(number, if value < 2.0 { value.min(0.5) } else { value });
        match interval {
            Some((low, high)) => format!("{} [{}, {}]", show(value), show(low), show(high)),
            None => format!("{} from one seed", show(value)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_needs_the_whole_interval_on_one_side() {
        let judge =
            |bound: Bound, interval| bound.judge(Some(Estimate { seeds: 3, value: 1.0, interval }));
        assert_eq!(judge(Bound::Below(1.2), Some((0.9, 1.1))), Verdict::Holds);
        assert_eq!(judge(Bound::Below(1.05), Some((0.9, 1.1))), Verdict::Inconclusive);
        assert_eq!(judge(Bound::Above(1.2), Some((0.9, 1.1))), Verdict::DoesNotHold);
        assert_eq!(judge(Bound::Below(1.0), Some((1.0, 1.0))), Verdict::DoesNotHold);
        assert_eq!(judge(Bound::AtMost(1.0), Some((1.0, 1.0))), Verdict::Holds);
        assert_eq!(judge(Bound::Below(9.0), None), Verdict::Inconclusive);
    }

    #[test]
    fn settings_weigh_the_same_whatever_their_scale_and_use_the_same_seeds() {
        let small = vec![Some((1.0, 2.0)), Some((2.0, 4.0)), Some((9.0, 1.0))];
        let large = vec![Some((300.0, 200.0)), Some((600.0, 400.0)), None];
        let pooled = pool(&[small, large]).unwrap();
        assert!(pooled.seeds == 2 && (pooled.value - 1.0).abs() < 1e-12, "{pooled:?}");
    }
}
