//! Runs a paper's sweeps, and gives each of its claims a verdict.

mod claim;
mod papers;

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result};
use motecache_report::Page;

pub use papers::{PAPERS, Paper};

use crate::sweep::{self, Adjustments, Results, SweepOptions, SweepOutcome};
use claim::{Claim, Finding};

/// Marks a folder as this paper's.
const PAPER_FILE: &str = "paper.txt";

pub fn reproduce(
    paper: &Paper,
    adjustments: &Adjustments,
    mut options: SweepOptions,
) -> Result<SweepOutcome> {
    let (sweeps, out, shards) =
        (paper.sweeps(adjustments)?, options.out.clone(), options.merge.clone());
    let citation = format!("{}\n", paper.citation);
    let is_ours =
        || std::fs::read_to_string(out.join(PAPER_FILE)).is_ok_and(|saved| saved == citation);
    sweep::claim(&out, is_ours, options.force)?;
    sweep::write(&out.join(PAPER_FILE), citation.as_bytes())?;

    let mut outcome = SweepOutcome { text: citation.clone(), ..SweepOutcome::default() };
    let mut all = Vec::new();
    for (name, sweep) in &sweeps {
        options.merge =
            shards.as_ref().map(|shards| shards.iter().map(|shard| shard.join(name)).collect());
        let (one, results) = sweep::carry_out(sweep, &out.join(name), &mut options)?;
        outcome.ran += one.ran;
        outcome.reused += one.reused;
        outcome.failed += one.failed;
        all.extend(results.map(|results| (*name, results)));
        if !sweep.shortened().is_empty() {
            writeln!(
                outcome.text,
                "\n{} is shortened\n  {}",
                sweep.title,
                sweep.shortened().join("\n  ")
            )?;
        }
    }
    if options.shard.is_some() {
        return Ok(outcome);
    }
    let judge = |claim: Claim| {
        let results =
            all.iter().find(|(name, _)| *name == claim.sweep).context("a claim has no sweep")?;
        claim.judge(&results.1).map(|finding| (claim, finding))
    };
    let verdicts: Vec<_> = paper.claims()?.into_iter().map(judge).collect::<Result<_>>()?;
    write_table(&verdicts, &out)?;
    write_page(paper, &verdicts, &all, &out)?;
    outcome.text.push('\n');
    for (claim, finding) in &verdicts {
        writeln!(outcome.text, "{:<15}{}", finding.verdict.name(), claim.says)?;
        writeln!(outcome.text, "{:<15}  test: {}", "", claim.test())?;
        writeln!(outcome.text, "{:<15}  measured: {}, {}", "", finding.measured(), finding.case)?;
    }
    outcome.text.push('\n');
    Ok(outcome)
}

fn write_table(verdicts: &[(Claim, Finding)], out: &Path) -> Result<()> {
    let header = ["claim", "verdict", "measured", "low", "high", "test", "case", "sweep"];
    let row = |(claim, finding): &(Claim, Finding)| {
        let (low, high) = finding.estimate.and_then(|estimate| estimate.interval).unzip();
        let [measured, low, high] =
            [finding.estimate.map(|estimate| estimate.value), low, high].map(sweep::cell_of);
        let verdict = finding.verdict.name().into();
        vec![
            claim.says.clone(),
            verdict,
            measured,
            low,
            high,
            claim.test(),
            finding.case.clone(),
            claim.sweep.clone(),
        ]
    };
    let rows = [header.map(String::from).into()].into_iter().chain(verdicts.iter().map(row));
    sweep::write_csv(&out.join("verdicts.csv"), rows)
}

fn write_page(
    paper: &Paper,
    verdicts: &[(Claim, Finding)],
    all: &[(&str, Results)],
    out: &Path,
) -> Result<()> {
    let mut page = Page::new(paper.citation);
    page.text(
        "A claim holds if the whole 95% interval passes its test, and does not hold if none of it \
         does. Of several comparisons, the one that decides is shown.",
    );
    let row = |(claim, finding): &(Claim, Finding)| {
        [
            claim.says.clone(),
            finding.verdict.name().into(),
            finding.measured(),
            claim.test(),
            finding.case.clone(),
        ]
    };
    page.table(&["Claim", "Verdict", "Measured", "Test", "Case"], verdicts.iter().map(row));
    for (_, results) in all {
        results.add_caveats(page.section(&results.sweep.title));
        for (_, caption, chart) in results.charts() {
            page.chart(&caption, &chart);
        }
    }
    sweep::write(&out.join("report.html"), page.html().as_bytes())
}
