//! Sets a model against a file, which is prepared as that of its fit was.

use hamfit_core::Error;
use hamfit_data::Dataset;
use hamfit_model::Saved;
use hamfit_prepare::{Preparation, Prepared};

use super::General;
use crate::provenance::seen_rows;
use crate::{Examination, Seen, Subject, measurements};

impl General {
    pub(super) fn examination(&self, data: &Dataset) -> Result<Examination, Error> {
        let Saved {
            model,
            calibration,
            precision,
            record,
            ..
        } = &self.saved;
        self.check_suits(data)?;
        let coordinates = model.coordinates();
        let equations = &model.equations();
        let measured = measurements(data, coordinates, equations, record.has_derived_velocities)?;
        let preparation = Preparation {
            clean: record.clean,
            validation: record.validation,
            tunes: false,
        };
        let mut prepared = Prepared::new(measured, coordinates, preparation)
            .map_err(|error| Error::data(error).within(&data.files))?;
        prepared.recording.series.hold = record.hold;
        prepared.recording.series.delays = self.input_delays();

        let is_own = data.fingerprint() == record.fingerprint;
        let mut is_seen = seen_rows(data, &record.known);
        if is_own && record.known.is_empty() {
            for n in prepared.recording.training.iter().cloned().flatten() {
                is_seen[n] = true;
            }
        }
        let integrator = self.integrator()?;
        let subject = Subject {
            model,
            integrator: &*integrator,
            step: record.step,
            noise: &self.noise(),
            precision: precision.as_ref(),
        };
        let mut examination =
            Examination::new(model, subject, calibration.gain, prepared, &is_seen);
        if is_own {
            examination.known = Seen::Own;
        } else if record.known.is_empty() {
            examination.known = Seen::Unknown;
        }
        Ok(examination)
    }
}
