//! An axis, and the round numbers along it.

use crate::markup::grouped;

/// Linear unless made otherwise.
#[derive(Clone, Debug, Default)]
pub struct Axis {
    title: String,
    unit: String,
    log: bool,
    categories: Vec<String>,
    /// Values that it covers whatever the data are.
    covers: Vec<f64>,
}

impl Axis {
    /// `unit` is empty for a plain number.
    pub fn new(title: &str, unit: &str) -> Self {
        Self { title: title.into(), unit: unit.into(), ..Self::default() }
    }

    /// Values at or below zero are left out.
    pub fn log(self) -> Self {
        Self { log: true, ..self }
    }

    /// The values 0, 1, 2 and so on stand for these names.
    pub fn categories(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { categories: names.into_iter().map(Into::into).collect(), ..self }
    }

    /// Stretches it to `value`, such as zero.
    pub fn covering(mut self, value: f64) -> Self {
        self.covers.push(value);
        self
    }

    pub(crate) fn label(&self) -> String {
        match self.unit.as_str() {
            "" => self.title.clone(),
            unit => format!("{} ({unit})", self.title),
        }
    }

    pub(crate) fn is_categorical(&self) -> bool {
        !self.categories.is_empty()
    }

    pub(crate) fn can_show(&self, value: f64) -> bool {
        value.is_finite() && (!self.log || value > 0.0)
    }

    pub(crate) fn scale(&self, values: impl Iterator<Item = f64>) -> Scale {
        if self.is_categorical() {
            let ticks = (0..).map(f64::from).zip(self.categories.iter().cloned()).collect();
            return Scale {
                low: -0.5,
                high: self.categories.len() as f64 - 0.5,
                log: false,
                ticks,
            };
        }
        let values = values.chain(self.covers.iter().copied());
        let extent = values.filter(|&value| self.can_show(value)).map(|value| (value, value));
        let extent = extent.reduce(|(low, high), (value, _)| (low.min(value), high.max(value)));
        match extent {
            Some((low, high)) if self.log => Scale::logarithmic(low, high),
            Some((low, high)) => Scale::linear(low, high),
            None => Scale::linear(0.0, 1.0),
        }
    }
}

pub(crate) struct Scale {
    low: f64,
    high: f64,
    log: bool,
    pub(crate) ticks: Vec<(f64, String)>,
}

/// The least of 1, 2 or 5 times a power of ten that is not below `value`.
pub(crate) fn round_step(value: f64) -> f64 {
    let power = 10f64.powf(value.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * power);
    steps.find(|step| *step >= value * (1.0 - 1e-9)).unwrap_or(10.0 * power)
}

/// With the digits that tell it from a value `step` away.
fn tick_label(value: f64, step: f64) -> String {
    let decimals = (-(step.log10() + 1e-9).floor()).max(0.0) as usize;
    match value.abs() {
        0.0 => "0".into(),
        size if !(1e-5..1e10).contains(&size) => {
            format!("{value:.*e}", (size.log10().floor() - step.log10().floor()).max(0.0) as usize)
        }
        size if decimals == 0 => {
            format!("{}{}", if value < 0.0 { "-" } else { "" }, grouped(size.round() as u64))
        }
        _ => format!("{value:.decimals$}"),
    }
}

impl Scale {
    fn linear(low: f64, high: f64) -> Self {
        let (low, high) = match high - low {
            spread if spread > high.abs() * 1e-9 => (low, high),
            _ if high == 0.0 => (0.0, 1.0),
            _ => (low.min(0.0), high.max(0.0)),
        };
        let step = round_step((high - low) / 7.0);
        let (first, last) = ((low / step + 1e-9).floor(), (high / step - 1e-9).ceil());
        let values = (first as i64..=last as i64).map(|index| index as f64 * step);
        let ticks = values.map(|value| (value, tick_label(value, step))).collect();
        Self { low: first * step, high: last * step, log: false, ticks }
    }

    fn logarithmic(low: f64, high: f64) -> Self {
        let (low, high) = if high > low * 1.001 { (low, high) } else { (low / 2.0, high * 2.0) };
        let decades = (high / low).log10();
        let factors: &[f64] = if decades > 2.5 { &[1.0] } else { &[1.0, 2.0, 5.0] };
        let stride = (decades / 7.0).ceil() as usize;
        let powers = low.log10().floor() as i32..=high.log10().ceil() as i32 + stride as i32;
        let values: Vec<f64> = powers
            .step_by(stride)
            .flat_map(|power| factors.iter().map(move |factor| factor * 10f64.powi(power)))
            .collect();
        let first = values.iter().rposition(|&value| value <= low * (1.0 + 1e-9)).unwrap_or(0);
        let last = values.iter().position(|&value| value >= high * (1.0 - 1e-9));
        let last = last.unwrap_or(values.len() - 1);
        let ticks = values[first..=last].iter().map(|&value| (value, tick_label(value, value)));
        Self { low: values[first], high: values[last], log: true, ticks: ticks.collect() }
    }

    /// Where `value` lies between two coordinates. What is off the scale stays at its end.
    pub(crate) fn place(&self, value: f64, (from, to): (f64, f64)) -> f64 {
        let value = value.clamp(self.low, self.high);
        let share = match self.log {
            true => (value / self.low).ln() / (self.high / self.low).ln(),
            false => (value - self.low) / (self.high - self.low),
        };
        from + share * (to - from)
    }

    pub(crate) fn contains(&self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: &Axis, values: &[f64]) -> String {
        let ticks = axis.scale(values.iter().copied()).ticks;
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_data() {
        let (linear, log) = (Axis::default(), Axis::default().log());
        assert_eq!(labels(&linear, &[0.13, 0.58, f64::NAN]), "0.1 0.2 0.3 0.4 0.5 0.6");
        assert_eq!(labels(&linear, &[-900.0, 2_900.0]), "-1,000 0 1,000 2,000 3,000");
        assert_eq!(labels(&linear, &[3.0]), "0 0.5 1.0 1.5 2.0 2.5 3.0");
        assert_eq!(labels(&linear, &[]), "0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(&log, &[0.0, 3.0, 40.0]), "2 5 10 20 50");
        assert_eq!(labels(&log, &[0.02, 900.0]), "0.01 0.1 1 10 100 1,000");
        let middle = log.scale([1.0, 100.0].into_iter()).place(10.0, (0.0, 8.0));
        assert!((middle - 4.0).abs() < 1e-9);
    }
}
