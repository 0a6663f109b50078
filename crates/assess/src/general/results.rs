//! A network, a formula or a written model, as every fitted model is asked.

use hamfit_core::{Coordinates, Error, Hamiltonian, Stop};
use hamfit_data::{Columns, Dataset};
use hamfit_model::{
    Action, FittedConstant, Format, Measured, Precision, Saved, Term, python_string,
};
use hamfit_prepare::Hold;
use hamfit_solve::Budget;
use serde_json::{Value, json};

use super::{General, InputDelay, equations};
use crate::analysis::Region;
use crate::fitted::Results;
use crate::json::{measured, term, term_at};
use crate::{
    Band, EnergyTerms, Examination, Fitted, Followed, Following, Known, Mode, Motion, Summary,
    Waveform,
};

/// The step in a parameter by which slopes are found. Parameters are of order one.
const STEP: f64 = 1e-6;

impl General {
    /// The results of `model`, which is its own but for the parameters.
    fn results(&self, model: &hamfit_model::Model, precision: Option<&Precision>) -> Vec<Measured> {
        let measured = Measured::new;
        let term = |place: String, term: Term| {
            measured(
                place + &term.expression,
                term.coefficient,
                term.standard_error,
            )
        };
        let calibration = self.saved.calibration;
        let mut results: Vec<Measured> = model
            .terms(precision)
            .into_iter()
            .map(|own| term(String::new(), own))
            .collect();
        results.extend(
            model
                .constants(precision)
                .into_iter()
                .map(|own| measured(own.name, own.value, own.standard_error)),
        );
        results.extend(model.origins(precision).into_iter().map(|own| {
            measured(
                format!("origin of {}", self.columns()[own.coordinate]),
                own.value,
                own.standard_error,
            )
        }));
        results.extend(
            equations::friction(model, calibration, precision)
                .into_iter()
                .map(|own| term(format!("friction on {}: ", own.contact), own.term)),
        );
        for (action, place) in [
            (Action::Force, "force on"),
            (Action::Feed, "force on"),
            (Action::Gyroscopic, "gyroscopic term of"),
            (Action::Rate, "rate of"),
        ] {
            let pushes = equations::pushes(model, action, calibration, precision).into_iter();
            results.extend(pushes.map(|own| term(format!("{place} {}: ", own.position), own.term)));
        }
        results
    }

    /// Comments that begin with `mark`, on the delays and the impacts. Its user must apply those.
    fn what_code_lacks(&self, mark: &str) -> String {
        // A name in quotes can neither end the comment nor continue it.
        let mut text = String::new();
        for InputDelay { input, value, .. } in &self.saved.record.delays {
            text += &format!(
                "{mark} Give the input {} the value that it had at the time t - {value}.\n",
                python_string(input)
            );
        }
        for [gap, restitution] in self.saved.model.impacts(false) {
            let [gap, restitution] = [gap, restitution].map(|text| python_string(&text));
            text += &format!(
                "{mark} The rates hold between impacts. Where {gap} is zero, its rate is turned back and multiplied by {restitution}.\n"
            );
        }
        if !text.is_empty() {
            tracing::warn!(
                "the code does not apply the model's delays or impacts; its last lines list them"
            );
        }
        text
    }

    /// Each result, with its changes along independent errors of the parameters.
    pub(super) fn results_with_changes(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        let model = &self.saved.model;
        let precision = self.precision()?;
        let results = self.results(model, Some(precision));
        let values: Vec<f64> = results.iter().map(|result| result.value).collect();
        // A step that keeps the sign keeps a part that is listed only while it is not zero.
        let ends = |j: usize| [0.0, STEP.copysign(model.parameters()[j])];
        let moved = |j: usize, change: f64| {
            let moved = self.results(&model.nudged(j, change), None);
            if moved.len() != values.len() {
                return values.clone();
            }
            moved.iter().map(|result| result.value).collect()
        };
        let slopes = precision.slopes(&values, &ends, &moved);
        let whitened = precision.whitened(slopes);
        Ok(results
            .into_iter()
            .enumerate()
            .map(|(k, result)| (result, whitened.point(k)))
            .collect())
    }
}

/// The gap and the restitution of each contact of `model`, with the fitted constants put in.
fn impacts_json(model: &hamfit_model::Model) -> Value {
    let impacts = model.impacts(false).into_iter();
    impacts
        .map(|[gap, restitution]| json!({ "gap": gap, "restitution": restitution }))
        .collect()
}

impl Fitted for General {
    fn terms(&self) -> Vec<Term> {
        self.saved.model.terms(self.saved.precision.as_ref())
    }

    fn energy_terms(&self) -> EnergyTerms {
        let model = &self.saved.model;
        if model.architecture().is_some() || model.equations().has_energy() {
            return EnergyTerms::Other;
        }
        EnergyTerms::Whole(self.terms(), model.force_texts())
    }

    fn modes(&self) -> Vec<Mode> {
        let Saved {
            model,
            coverage,
            precision,
            ..
        } = &self.saved;
        let mut modes = crate::modes::modes(model, self.correction(), coverage, precision.as_ref());
        self.saved.record.mode_spreads.widen(&mut modes);
        modes
    }

    fn constants(&self) -> Vec<FittedConstant> {
        let mut constants = self.saved.model.constants(self.saved.precision.as_ref());
        constants.extend(self.delay_constants());
        constants
    }

    fn export(&self, format: Format) -> Result<String, Error> {
        let model = &self.saved.model;
        if matches!(format, Format::Sympy | Format::Latex)
            && !self.terms().is_empty()
            && self.correction().is_some()
        {
            tracing::warn!(
                "the formula lacks the correction that `eval` applies for {}; fit with \
                 gauss4 or gauss6",
                self.saved.record.integrator
            );
        }
        let mut source = match format {
            Format::Python => Ok(model.to_numpy(self.saved.calibration, self.correction())),
            Format::Sympy => model.to_sympy().map_err(Error::usage),
            Format::Latex => model.to_latex().map_err(Error::usage),
            Format::C | Format::Matlab | Format::Casadi => model
                .to_code(format, self.correction())
                .map_err(Error::usage),
            _ => Err(Error::usage(
                "LAMMPS needs a potential that the pairs share; fit with --particles, and with `shared = true` in a config",
            )),
        }?;
        let delays = &self.saved.record.delays;
        if matches!(format, Format::C | Format::Matlab) {
            return Ok(source + &self.what_code_lacks(if format == Format::C { "//" } else { "%" }));
        }
        if format == Format::Latex {
            for InputDelay { input, value, .. } in delays {
                source += &format!("% The input {input:?} is taken at the time t - {value}.\n");
            }
        } else if !delays.is_empty() {
            let by_input: Value = delays
                .iter()
                .map(|delay| (&delay.input, delay.value))
                .collect();
            source += "\n\n# These inputs act late: give each the value that it had at the time t - delay.\n";
            source += &format!("DELAYS = {by_input}\n");
        }
        if model.has_impacts() {
            let impacts = impacts_json(model);
            source += &if format == Format::Latex {
                format!("% The motion rebounds where a gap closes: {impacts}\n")
            } else {
                format!(
                    "\n\n# The rates hold between impacts. Where a gap closes, its rate turns to -restitution times what it was.\nIMPACTS = {impacts}\n"
                )
            };
        }
        Ok(source)
    }

    fn summary(&self) -> &Summary {
        &self.saved.record.summary
    }

    fn data_columns(&self) -> Columns {
        self.saved.record.columns.clone().into()
    }

    fn coordinates(&self) -> &Coordinates {
        self.saved.model.coordinates()
    }

    fn follow_columns(&self) -> Columns {
        let mut columns = self.data_columns();
        columns.pivot_at = self.saved.record.pivot;
        columns
    }

    fn followed_columns(&self) -> Vec<String> {
        let coordinates = self.saved.model.coordinates();
        let outputs = self
            .followed_outputs()
            .into_iter()
            .map(|i| coordinates.output(i).to_owned());
        outputs
            .chain([self.parameters(), self.inputs()].concat())
            .chain(self.has_energy().then(|| "H".to_owned()))
            .collect()
    }

    fn to_bytes(&self) -> Result<Vec<u8>, Error> {
        self.saved.to_bytes().map_err(Error::file)
    }

    fn masses(&self) -> Vec<Measured> {
        let model = &self.saved.model;
        let mut masses = Vec::new();
        for mass in model.masses(self.saved.precision.as_ref()) {
            let name = &self.columns()[mass.position];
            let body = name
                .strip_suffix("_x")
                .filter(|_| model.coordinates().particles.is_some());
            masses.push(Measured::new(
                body.unwrap_or(name).to_owned(),
                mass.value,
                mass.standard_error,
            ));
        }
        masses
    }

    fn estimates(&self) -> Result<Vec<(Measured, Vec<f64>)>, Error> {
        self.results_with_changes()
    }

    fn errors_of(&self, results: Results<'_>, cost: usize) -> Option<Vec<f64>> {
        self.errors_by_parameters(results, cost)
    }

    fn region(&self) -> Result<Region, Error> {
        Ok(self.region_of_data())
    }

    fn read(&self, points: &[f64]) -> Vec<f64> {
        self.readings(points)
    }

    fn outputs(&self) -> Vec<String> {
        let scores = &self.summary().scores;
        scores.iter().map(|score| score.column.clone()).collect()
    }

    fn examine(&self, data: &Dataset) -> Result<Examination, Error> {
        self.examination(data)
    }

    fn usual_lead(&self, data: &Dataset) -> usize {
        self.lead_for(data)
    }

    fn known(&self) -> &[Known] {
        &self.saved.record.known
    }

    fn log_evidence(&self) -> Option<f64> {
        self.saved.record.log_evidence
    }

    fn invariants(&self) -> &[String] {
        &self.saved.record.invariants.expressions
    }

    fn has_impacts(&self) -> bool {
        self.saved.model.has_impacts()
    }

    fn settings(&self) -> &[f64] {
        self.saved.model.settings()
    }

    fn has_parameters(&self) -> bool {
        self.has_parameters
    }

    fn hold(&self) -> Hold {
        self.saved.record.hold
    }

    fn delays(&self) -> Vec<Measured> {
        let measured = |delay: &InputDelay| {
            Measured::new(delay.input.clone(), delay.value, delay.standard_error)
        };
        self.saved.record.delays.iter().map(measured).collect()
    }

    fn with_signals(&self, values: &[(usize, f64)]) -> Option<Box<dyn Fitted>> {
        let is_given = |j: usize| values.iter().any(|&(given, _)| given == j);
        self.changed(|copy| {
            for &(j, value) in values {
                copy.saved.model.settings_mut()[j] = value;
            }
            copy.has_parameters |= (0..self.parameters().len()).all(is_given);
        })
    }

    fn without_friction(&self) -> Option<Box<dyn Fitted>> {
        self.changed(|copy| copy.saved.model = self.saved.model.without_friction())
    }

    fn without_sticking(&self) -> Option<Box<dyn Fitted>> {
        let sliding = self.saved.model.without_sticking()?;
        self.changed(|copy| copy.saved.model = sliding)
    }

    fn without_correction(&self) -> Option<Box<dyn Fitted>> {
        self.changed(|copy| copy.saved.record.correction = None)
    }

    fn hamiltonian(&self) -> &dyn Hamiltonian {
        &self.saved.model
    }

    fn time_scale(&self) -> f64 {
        self.saved.model.scaling().time
    }

    fn energy(&self, points: &[f64]) -> Vec<f64> {
        self.energies(points)
    }

    fn energy_errors(&self, points: &[f64]) -> Result<Vec<f64>, Error> {
        let Saved {
            model,
            calibration,
            coverage,
            ..
        } = &self.saved;
        Ok(calibration.errors(model, coverage, self.precision()?, points))
    }

    fn rates(&self, points: &[f64]) -> Vec<f64> {
        self.observed_rates(points)
    }

    fn covers(&self, point: &[f64]) -> bool {
        self.saved.coverage.contains(&self.saved.model, point)
    }

    fn motion<'a>(
        &'a self,
        from: &[f64],
        waveforms: Vec<Waveform>,
        band: Band,
        budget: Option<&'a Budget<'a>>,
    ) -> Result<Box<dyn Motion + 'a>, Error> {
        let stop = budget.map_or(Stop::never(), Budget::stop);
        Ok(Box::new(self.simulation(from, waveforms, band, stop)?))
    }

    fn follow(
        &self,
        data: &Dataset,
        following: Following,
        stop: &Stop<'_>,
    ) -> Result<Vec<Followed>, Error> {
        self.follow_runs(data, following, stop)
    }

    fn add_json(&self, object: &mut Value) {
        let model = &self.saved.model;
        let precision = self.saved.precision.as_ref();
        let friction = equations::friction(model, self.saved.calibration, precision);
        object["friction"] = friction
            .iter()
            .map(|part| term_at("contact", &part.contact, &part.term))
            .collect();
        let pushes =
            |action: Action| equations::pushes(model, action, self.saved.calibration, precision);
        let forces = [pushes(Action::Force), pushes(Action::Feed)].concat();
        object["forces"] = forces
            .iter()
            .map(|push| term_at("position", &push.position, &push.term))
            .collect();
        object["gyroscopic"] = pushes(Action::Gyroscopic)
            .iter()
            .map(|push| term(&push.term))
            .collect();
        object["rate_terms"] = pushes(Action::Rate)
            .iter()
            .map(|push| term_at("state", &push.position, &push.term))
            .collect();
        let record = &self.saved.record;
        let by_state = |texts: &Option<Vec<String>>| {
            let named = |texts: &Vec<String>| {
                self.columns()
                    .iter()
                    .cloned()
                    .zip(texts.iter().map(|text| json!(text)))
                    .collect()
            };
            texts
                .as_ref()
                .map_or(Value::Null, |texts| Value::Object(named(texts)))
        };
        object["equations"] = by_state(&model.rate_texts());
        let rivals = record.rivals.laws.iter();
        object["rivals"] = rivals
            .map(|own| json!({ "equations": by_state(&own.equations), "odds": own.odds }))
            .collect();
        let invariants = record.invariants.expressions.iter();
        object["invariants"] = invariants
            .map(|expression| json!({ "expression": expression }))
            .collect();
        object["log_evidence"] = json!(record.log_evidence);
        let is_measured = |name: &str| {
            self.summary()
                .scores
                .iter()
                .any(|score| score.column == name && score.noise.is_some())
        };
        object["noise"] = self.noise().to_json(model.coordinates(), &is_measured);
        object["parameters"] = json!(self.parameters());
        object["inputs"] = json!(self.inputs());
        object["impacts"] = impacts_json(model);
        object["delays"] = crate::json::by_name(self.delays()).into();
        object["hold"] = json!((!self.inputs().is_empty()).then_some(self.saved.record.hold));
        for origin in model.origins(precision) {
            object["origins"][&self.columns()[origin.coordinate]] =
                measured(origin.value, origin.standard_error);
        }
    }
}
