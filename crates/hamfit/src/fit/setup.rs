//! All that is known before a model of the whole state is fitted: what the columns mean, and which rows count.

use std::borrow::Cow;

use hamfit_assess::measurements;
use hamfit_model::{Coordinates, Equations, Scaling};
use hamfit_prepare::{Preparation, Prepared, Recording, Rows, Sample};

use super::coordinates::Meaning;
use super::delays::Delays;
use super::plan::Setting;
use super::written;
use crate::{Data, Error, ErrorKind, Options};

/// The states from which scales and coverage are measured.
const SAMPLE: usize = 8000;

/// What a [`Setting`] borrows.
pub(super) struct Sizes {
    coordinates: Coordinates,
    scaling: Scaling,
    sample: Sample,
    pub(super) gyroscopic: bool,
}

impl Sizes {
    pub(super) fn setting(&self) -> Setting<'_> {
        Setting {
            coordinates: &self.coordinates,
            scaling: &self.scaling,
            sample: &self.sample.states,
            rows: &self.sample.rows,
            gyroscopic: self.gyroscopic,
        }
    }
}

pub(super) struct Setup<'a> {
    pub(super) options: Options,
    pub(super) data: Cow<'a, Data>,
    pub(super) meaning: Meaning,
    pub(super) equations: Equations,
    pub(super) delays: Delays,
    pub(super) prepared: Prepared,
    pub(super) sizes: Sizes,
    pub(super) fingerprint: u32,
}

impl<'a> Setup<'a> {
    /// The setup for `options`. It holds out the stretches `test`, or its own choice if there are none.
    pub(super) fn new(data: &'a Data, options: Options, test: &[Rows]) -> Result<Self, Error> {
        let data =
            written::with_mentioned_columns(data, &options).map_or(Cow::Borrowed(data), Cow::Owned);
        let meaning = Meaning::new(&data.dataset, &options)?;
        let coordinates = meaning.coordinates.clone();
        let in_equations = |error: Error| Error::new(ErrorKind::Equations, error);
        let delays = Delays::new(&coordinates.signals.inputs, &options).map_err(in_equations)?;
        let equations = written::equations(&data, &coordinates, &options).map_err(in_equations)?;
        let preparation = Preparation {
            clean: options.clean,
            validation: options.validation,
            tunes: !options.searches(),
        };
        let prepare = || {
            let measurements = measurements(
                &data.dataset,
                &coordinates,
                &equations,
                meaning.has_derived_velocities,
            )?;
            Prepared::with_test(measurements, &coordinates, preparation, test).map_err(Error::data)
        };
        let (prepared, fingerprint) = rayon::join(prepare, || data.dataset.fingerprint());
        let mut prepared = prepared?;
        let recording = &mut prepared.recording;
        recording.series.hold = options.hold.unwrap_or_default();
        recording.series.delays = delays.values();
        let sample = recording.sample(&recording.training, SAMPLE);
        let scaling = scaling(recording, &coordinates, &sample)?;
        let sizes = Sizes {
            coordinates,
            scaling,
            sample,
            gyroscopic: false,
        };
        Ok(Self {
            options,
            data,
            meaning,
            equations,
            delays,
            prepared,
            sizes,
            fingerprint,
        })
    }

    /// The same, with what `other` has found out about the data: the inputs are read alike, as far as that is free.
    pub(super) fn informed_by(mut self, other: &Setup<'_>) -> Self {
        self.meaning.tied = other.meaning.tied;
        self.delays.start_from(&other.delays.values());
        self.prepared.recording.series.delays = self.delays.values();
        self.prepared.recording.series.hold = self
            .options
            .hold
            .unwrap_or(other.prepared.recording.series.hold);
        self.prepared.skip_unknown_inputs();
        self
    }
}

/// The typical sizes in `sample`.
fn scaling(
    recording: &Recording,
    coordinates: &Coordinates,
    sample: &Sample,
) -> Result<Scaling, Error> {
    if sample.rows.is_empty() {
        return Err(Error::data(
            "no stretch of the data has values in every column; check the columns",
        ));
    }
    let series = &recording.series;
    let values = |i: usize| {
        recording
            .training
            .iter()
            .cloned()
            .flatten()
            .map(|n| series.value(n, i))
            .filter(|x| !x.is_nan())
            .collect()
    };
    let readings: Vec<Vec<f64>> = (series.dim..series.width()).map(values).collect();
    Scaling::with_sensors(
        coordinates,
        &sample.states,
        &readings,
        recording.time_scale(),
    )
    .map_err(Error::data)
}
