//! A linear or logarithmic axis with round ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

/// The ends are in plotted units: decades, if the axis is logarithmic.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Axis {
    pub(crate) low: f64,
    pub(crate) high: f64,
    log: bool,
}

impl Axis {
    /// The axis that holds the plotted `values`, widened by the share `margin` at each end.
    pub(crate) fn over(values: impl Iterator<Item = f64>, log: bool, margin: f64) -> Self {
        let (low, high) = values
            .filter(|x| x.is_finite())
            .fold((f64::MAX, f64::MIN), |(low, high), x| {
                (low.min(x), high.max(x))
            });
        let (low, high) = if low > high { (0.0, 1.0) } else { (low, high) };
        let flat = high - low <= 1e-13 * high.abs();
        let pad = if flat {
            if high == 0.0 { 1.0 } else { 0.05 * high.abs() }
        } else {
            margin * (high - low)
        };
        Self {
            low: low - pad,
            high: high + pad,
            log,
        }
    }

    pub(crate) fn share(&self, x: f64) -> f64 {
        (x - self.low) / (self.high - self.low)
    }

    /// A round step that gives about five ticks.
    fn step(low: f64, high: f64) -> f64 {
        let rough = (high - low) / 6.0;
        let power = 10f64.powf(rough.log10().floor());
        [1.0, 2.0, 5.0]
            .into_iter()
            .map(|factor| factor * power)
            .find(|step| *step >= rough)
            .unwrap_or(10.0 * power)
    }

    /// The characters in its longest label.
    pub(crate) fn label_length(&self) -> usize {
        let lengths = self
            .ticks()
            .into_iter()
            .map(|tick| self.format_ext(&tick).len());
        lengths.max().unwrap_or(0)
    }

    fn ticks(&self) -> Vec<f64> {
        let multiples = |low: f64, high: f64, step: f64| {
            ((low / step).ceil() as i64..=(high / step).floor() as i64)
                .map(move |n| n as f64 * step)
        };
        match self.high - self.low {
            _ if !self.log => {
                multiples(self.low, self.high, Self::step(self.low, self.high)).collect()
            }
            2.5.. => multiples(
                self.low,
                self.high,
                Self::step(self.low, self.high).max(1.0),
            )
            .collect(),
            0.8.. => {
                let ticks = multiples(self.low - 1.0, self.high, 1.0)
                    .flat_map(|decade| [1.0, 2.0, 5.0].map(|x: f64| decade + x.log10()));
                ticks
                    .filter(|x| (self.low..=self.high).contains(x))
                    .collect()
            }
            _ => {
                let low = 10f64.powf(self.low);
                let high = 10f64.powf(self.high);
                multiples(low, high, Self::step(low, high))
                    .map(f64::log10)
                    .collect()
            }
        }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        from + (self.share(*value).clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        if hint.weight().allow_light_points() {
            Vec::new()
        } else {
            self.ticks()
        }
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, value: &f64) -> String {
        let x = if self.log { 10f64.powf(*value) } else { *value };
        let rounded: f64 = format!("{x:.11e}").parse().unwrap_or(x);
        let size = if self.log {
            rounded.abs()
        } else {
            self.low.abs().max(self.high.abs())
        };
        let wide = self.log && (self.low < -3.0 || self.high > 5.0);
        if rounded == 0.0 || ((1e-3..1e5).contains(&size) && !wide) {
            format!("{rounded}")
        } else {
            format!("{rounded:e}")
        }
    }
}
