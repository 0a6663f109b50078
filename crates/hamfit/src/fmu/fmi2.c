
/* The functions of FMI 2.0, for model exchange and for co-simulation. The standard's types are spelled as plain C.
 *
 * The values are numbered: the state, then the parameters and inputs, then the rates. The lines above define
 * MODEL_HAS_TIME, model_starts, model_spreads and MODEL_TIME_SCALE. */
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define FMI __declspec(dllexport)
#else
#define FMI
#endif
enum { OK = 0, FAILED = 3, SETTINGS = MODEL_STATES + MODEL_INPUTS - MODEL_HAS_TIME };

/* A step of co-simulation may be wrong by this share of a spread, and is given up below this share of a time scale. */
#define TOLERANCE 1e-13
#define SHORTEST 1e-12

typedef struct {
    /* The state, the parameters and inputs, and last the time. */
    double values[SETTINGS + 1];
    double step;
} Instance;

typedef struct {
    int needs_new_discrete_states, terminates, have_nominals_changed, have_states_changed, has_next_event;
    double next_event;
} EventInfo;

static void rates_at(const Instance *self, const double *state, double time, double *rates)
{
    double inputs[SETTINGS - MODEL_STATES + 1];
    memcpy(inputs, self->values + MODEL_STATES, sizeof inputs);
    inputs[SETTINGS - MODEL_STATES] = time;
    model_rates(state, inputs, rates);
}

/* One step of the classical Runge-Kutta method. */
static void runge_kutta(const Instance *self, double *state, double time, double h)
{
    const double nodes[4] = {0, 0.5, 0.5, 1}, weights[4] = {1, 2, 2, 1};
    double rates[MODEL_STATES] = {0}, sum[MODEL_STATES] = {0}, stage[MODEL_STATES];
    for (int k = 0; k < 4; k++) {
        for (int i = 0; i < MODEL_STATES; i++) stage[i] = state[i] + nodes[k] * h * rates[i];
        rates_at(self, stage, time + nodes[k] * h, rates);
        for (int i = 0; i < MODEL_STATES; i++) sum[i] += weights[k] * rates[i];
    }
    for (int i = 0; i < MODEL_STATES; i++) state[i] += h * sum[i] / 6;
}

/* Each step is taken whole and in two halves. Their difference gives its error, and corrects it. */
FMI int fmi2DoStep(Instance *self, double time, double span, int is_final)
{
    double done = 0;
    (void)is_final;
    while (done < span) {
        const int is_last = self->step >= span - done;
        const double h = is_last ? span - done : self->step;
        double whole[MODEL_STATES], halves[MODEL_STATES], error = 0;
        memcpy(whole, self->values, sizeof whole);
        memcpy(halves, self->values, sizeof halves);
        runge_kutta(self, whole, time + done, h);
        runge_kutta(self, halves, time + done, h / 2);
        runge_kutta(self, halves, time + done + h / 2, h / 2);
        for (int i = 0; i < MODEL_STATES; i++) {
            error += fabs(halves[i] - whole[i]) / (15 * TOLERANCE * (model_spreads[i] + fabs(halves[i])));
        }
        if (error <= 1) {
            for (int i = 0; i < MODEL_STATES; i++) self->values[i] = halves[i] + (halves[i] - whole[i]) / 15;
            done = is_last ? span : done + h;
        }
        if (!(error <= 1 && is_last)) self->step = h * fmin(2, fmax(0.2, 0.9 * pow(error, -0.2)));
        if (self->step < SHORTEST * MODEL_TIME_SCALE) return FAILED;
    }
    self->values[SETTINGS] = time + span;
    return OK;
}

FMI int fmi2Reset(Instance *self)
{
    memcpy(self->values, model_starts, SETTINGS * sizeof(double));
    self->values[SETTINGS] = 0;
    self->step = MODEL_TIME_SCALE / 100;
    return OK;
}

FMI Instance *fmi2Instantiate(const char *name, int kind, const char *guid, const char *resources,
                              const void *callbacks, int is_visible, int logs)
{
    Instance *self = malloc(sizeof(Instance));
    if (self) fmi2Reset(self);
    return self;
}

FMI int fmi2GetDerivatives(Instance *self, double *rates, size_t count)
{
    if (count != MODEL_STATES) return FAILED;
    rates_at(self, self->values, self->values[SETTINGS], rates);
    return OK;
}

FMI int fmi2GetReal(Instance *self, const unsigned *references, size_t count, double *values)
{
    double rates[MODEL_STATES];
    fmi2GetDerivatives(self, rates, MODEL_STATES);
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= SETTINGS + MODEL_STATES) return FAILED;
        values[k] = references[k] < SETTINGS ? self->values[references[k]] : rates[references[k] - SETTINGS];
    }
    return OK;
}

FMI int fmi2SetReal(Instance *self, const unsigned *references, size_t count, const double *values)
{
    for (size_t k = 0; k < count; k++) {
        if (references[k] >= SETTINGS) return FAILED;
        self->values[references[k]] = values[k];
    }
    return OK;
}

static int copy_state(double *to, const double *from, size_t count)
{
    if (count != MODEL_STATES) return FAILED;
    memcpy(to, from, count * sizeof(double));
    return OK;
}

FMI int fmi2SetContinuousStates(Instance *self, const double *state, size_t count) { return copy_state(self->values, state, count); }
FMI int fmi2GetContinuousStates(Instance *self, double *state, size_t count) { return copy_state(state, self->values, count); }
FMI int fmi2GetNominalsOfContinuousStates(Instance *self, double *sizes, size_t count) { return copy_state(sizes, model_spreads, count); }
FMI int fmi2SetTime(Instance *self, double time) { self->values[SETTINGS] = time; return OK; }
FMI int fmi2SetupExperiment(Instance *self, int has_tolerance, double tolerance, double start, int has_end, double end) { return fmi2SetTime(self, start); }
FMI int fmi2NewDiscreteStates(Instance *self, EventInfo *info) { memset(info, 0, sizeof *info); return OK; }
FMI int fmi2CompletedIntegratorStep(Instance *self, int is_final, int *has_event, int *terminates) { *has_event = *terminates = 0; return OK; }
FMI void fmi2FreeInstance(Instance *self) { free(self); }
FMI const char *fmi2GetTypesPlatform(void) { return "default"; }
FMI const char *fmi2GetVersion(void) { return "2.0"; }

/* The model has no modes, no events and no values but real ones. */
#define NOTHING_TO_DO(name) FMI int name(Instance *self) { return OK; }
NOTHING_TO_DO(fmi2EnterInitializationMode)
NOTHING_TO_DO(fmi2ExitInitializationMode)
NOTHING_TO_DO(fmi2EnterEventMode)
NOTHING_TO_DO(fmi2EnterContinuousTimeMode)
NOTHING_TO_DO(fmi2Terminate)
FMI int fmi2SetDebugLogging(Instance *self, int logs, size_t count, const char *const *categories) { return OK; }
FMI int fmi2GetEventIndicators(Instance *self, double *indicators, size_t count) { return count ? FAILED : OK; }
#define NO_SUCH_VALUES(name) FMI int name(Instance *self, const unsigned *references, size_t count, const void *values) { return count ? FAILED : OK; }
NO_SUCH_VALUES(fmi2GetInteger)
NO_SUCH_VALUES(fmi2GetBoolean)
NO_SUCH_VALUES(fmi2GetString)
NO_SUCH_VALUES(fmi2SetInteger)
NO_SUCH_VALUES(fmi2SetBoolean)
NO_SUCH_VALUES(fmi2SetString)

/* The standard wants these to exist, though the description does not offer them. */
#define NOT_OFFERED(name) FMI int name(Instance *self) { return FAILED; }
NOT_OFFERED(fmi2GetFMUstate)
NOT_OFFERED(fmi2SetFMUstate)
NOT_OFFERED(fmi2FreeFMUstate)
NOT_OFFERED(fmi2SerializedFMUstateSize)
NOT_OFFERED(fmi2SerializeFMUstate)
NOT_OFFERED(fmi2DeSerializeFMUstate)
NOT_OFFERED(fmi2GetDirectionalDerivative)
NOT_OFFERED(fmi2SetRealInputDerivatives)
NOT_OFFERED(fmi2GetRealOutputDerivatives)
NOT_OFFERED(fmi2CancelStep)
NOT_OFFERED(fmi2GetStatus)
NOT_OFFERED(fmi2GetRealStatus)
NOT_OFFERED(fmi2GetIntegerStatus)
NOT_OFFERED(fmi2GetBooleanStatus)
NOT_OFFERED(fmi2GetStringStatus)
