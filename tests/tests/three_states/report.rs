//! The one report draws such a system too, once that is `Fitted`.

use hamfit_assess::analysis::Region;
use hamfit_assess::{
    Account, Band, Fitted, Followed, Following, Known, Motion, Results, RowCounts, Summary,
    Waveform,
};
use hamfit_core::Hamiltonian;
use hamfit_data::{Columns, Dataset, Input};
use hamfit_model::{Format, Measured};
use hamfit_tests::list;

use super::*;

type Answer<T> = Result<T, hamfit::Error>;

#[derive(Debug)]
struct Finished {
    system: System,
    step: f64,
    noise: FittedNoise,
    summary: Summary,
    landmarks: States,
}

impl Fitted for Finished {
    fn coordinates(&self) -> &Coordinates {
        &self.system.coordinates
    }

    fn summary(&self) -> &Summary {
        &self.summary
    }

    fn time_scale(&self) -> f64 {
        1.0
    }

    fn rates(&self, points: &[f64]) -> Vec<f64> {
        let rates = |point: &[f64]| (self.system.law)(point, &self.system.constants);
        points.chunks(3).flat_map(rates).collect()
    }

    fn region(&self) -> Answer<Region> {
        let range = |i: usize| {
            let values = self.landmarks.row(i).iter().copied();
            [
                values.clone().fold(0.0, f64::min),
                values.fold(0.0, f64::max),
            ]
        };
        Ok(Region {
            spreads: vec![1.0; 3],
            ranges: (0..3).map(range).collect(),
            center: vec![0.0; 3],
            landmarks: self.landmarks.clone(),
            turns: vec![None; 3],
            starts: vec![vec![0.0; 3]],
            ..Region::default()
        })
    }

    fn estimates(&self) -> Answer<Vec<(Measured, Vec<f64>)>> {
        let named = list("a,b,c").into_iter().zip(&self.system.constants);
        Ok(named
            .map(|(name, &value)| (Measured::new(name, value, None), Vec::new()))
            .collect())
    }

    fn errors_of(&self, _: Results<'_>, _: usize) -> Option<Vec<f64>> {
        None
    }

    fn examine(&self, data: &Dataset) -> Answer<Examination> {
        let preparation = Preparation {
            clean: false,
            validation: 0.15,
            tunes: false,
        };
        let measurements = Measurements::from(data.trajectories.clone());
        let prepared = Prepared::new(measurements, self.coordinates(), preparation).unwrap();
        let subject = Subject {
            model: &self.system,
            integrator: &*by_name("gauss4", Solver::default()).unwrap(),
            step: self.step,
            noise: &self.noise,
            precision: None,
        };
        let is_seen = vec![false; data.trajectories.times().len()];
        Ok(Examination::new(
            &self.system,
            subject,
            1.0,
            prepared,
            &is_seen,
        ))
    }

    // A report needs none of the following.

    fn data_columns(&self) -> Columns {
        unreachable!()
    }

    fn known(&self) -> &[Known] {
        unreachable!()
    }

    fn covers(&self, _: &[f64]) -> bool {
        unreachable!()
    }

    fn hamiltonian(&self) -> &dyn Hamiltonian {
        unreachable!()
    }

    fn energy(&self, _: &[f64]) -> Vec<f64> {
        unreachable!()
    }

    fn energy_errors(&self, _: &[f64]) -> Answer<Vec<f64>> {
        unreachable!()
    }

    fn motion<'a>(
        &'a self,
        _: &[f64],
        _: Vec<Waveform>,
        _: Band,
        _: Option<&'a Budget<'a>>,
    ) -> Answer<Box<dyn Motion + 'a>> {
        unreachable!()
    }

    fn follow(&self, _: &Dataset, _: Following, _: &Stop<'_>) -> Answer<Vec<Followed>> {
        unreachable!()
    }

    fn usual_lead(&self, _: &Dataset) -> usize {
        unreachable!()
    }

    fn export(&self, _: Format) -> Answer<String> {
        unreachable!()
    }

    fn to_bytes(&self) -> Answer<Vec<u8>> {
        unreachable!()
    }
}

/// A new run of Rössler's flow with these `constants`.
fn new_run(constants: [f64; 3]) -> Dataset {
    let mut sheet = Sheet::new("x,y,z");
    let path = integrate([-4.0, 2.0, 0.02], 0.05, 1000, |_, x| {
        roessler(&x, &constants)
    });
    sheet.run(0, 0.05, &path, 0.005);
    let mut columns = Columns::default();
    columns.x = list("x,y,z");
    let file = sheet.save();
    Dataset::read(&[Input::File(file.path().into())], &columns).unwrap()
}

#[test]
fn the_report_of_such_a_flow_has_its_maps_poles_and_forecasts_and_tells_another_system() {
    let coordinates = Coordinates::first_order(&["x", "y", "z"]);
    let system = System::new(roessler, coordinates, vec![0.1, 0.5, 4.0], vec![0, 1, 2]);
    let truth = [0.2, 0.2, 5.7];
    let judged = fit_by(system, roessler, truth, |task| {
        gauss_newton(task, &mut Nobody).unwrap()
    });
    let account = Account {
        heading: "Rössler's flow".to_owned(),
        counts: RowCounts {
            trajectories: 1,
            all: 2000,
            fitted: 1400,
            tuning: 300,
            test: 300,
            is_refitted: false,
        },
        notes: Vec::new(),
        assessment: judged.assessment,
        findings: judged.findings,
        interrupted: false,
    };
    let model = Finished {
        noise: FittedNoise::new(&judged.outcome),
        step: judged.outcome.step,
        system: judged.outcome.model,
        summary: account.summary(),
        landmarks: judged.landmarks,
    };
    let page = hamfit_report::report(&model, &new_run(truth)).unwrap();
    // The poles at the inner rest are 0.0970 ± 0.9952 i and −5.687.
    for words in [
        "The fit is good",
        "Contours of d(z)/dt",
        "Held-out forecasts",
        "Innovations of y",
        ">0.995",
        ">-5.68",
    ] {
        assert!(page.contains(words), "{words}");
    }
    let other = hamfit_report::report(&model, &new_run([0.35, 0.2, 4.0])).unwrap();
    assert!(other.contains("The model did well on its own data"));
}
