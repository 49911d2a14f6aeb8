/* An FMI 2.0 unit for x' = v, v' = -k x - v, which reports an error once x is below -2. */
#include <stdlib.h>
#include <string.h>

#include "fmi2Functions.h"

enum { X, V, DER_X, DER_V, K, VARIABLES };

typedef struct {
    double value[VARIABLES];
    fmi2CallbackFunctions host;
} Spring;

static fmi2Status update(Spring *s) {
    s->value[DER_X] = s->value[V];
    s->value[DER_V] = -s->value[K] * s->value[X] - s->value[V];
    if (s->value[X] >= -2) return fmi2OK;
    s->host.logger(s->host.componentEnvironment, "spring", fmi2Error, "error", "hit the end stop");
    return fmi2Error;
}

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String guid, fmi2String resources,
                              const fmi2CallbackFunctions *host, fmi2Boolean visible, fmi2Boolean logging) {
    Spring *s = calloc(1, sizeof *s);
    s->value[K] = 2;
    s->host = *host;
    return s;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, fmi2Real out[]) {
    fmi2Status status = update(c);
    for (size_t i = 0; i < n; i++) out[i] = ((Spring *)c)->value[at[i]];
    return status;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference at[], size_t n, const fmi2Real in[]) {
    for (size_t i = 0; i < n; i++) ((Spring *)c)->value[at[i]] = in[i];
    return fmi2OK;
}

/* Model exchange */

fmi2Status fmi2SetContinuousStates(fmi2Component c, const fmi2Real x[], size_t n) {
    memcpy(((Spring *)c)->value, x, n * sizeof *x);
    return fmi2OK;
}

fmi2Status fmi2GetContinuousStates(fmi2Component c, fmi2Real x[], size_t n) {
    memcpy(x, ((Spring *)c)->value, n * sizeof *x);
    return fmi2OK;
}

fmi2Status fmi2GetDerivatives(fmi2Component c, fmi2Real slope[], size_t n) {
    return fmi2GetReal(c, (fmi2ValueReference[]){DER_X, DER_V}, n, slope);
}

fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, fmi2Real nominal[], size_t n) {
    for (size_t i = 0; i < n; i++) nominal[i] = 1;
    return fmi2OK;
}

fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *info) {
    memset(info, 0, sizeof *info);
    return fmi2OK;
}

fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, fmi2Boolean keep, fmi2Boolean *event, fmi2Boolean *end) {
    *event = *end = fmi2False;
    return fmi2OK;
}

/* Co-simulation, by Euler's method in very small steps */

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real t, fmi2Real h, fmi2Boolean keep) {
    const int steps = 100000;
    Spring *s = c;
    for (int i = 0; i < steps; i++) {
        if (update(s) != fmi2OK) return fmi2Error;
        s->value[X] += h / steps * s->value[DER_X];
        s->value[V] += h / steps * s->value[DER_V];
    }
    return fmi2OK;
}
