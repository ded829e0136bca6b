/* thermal_model.py for firmware. It goes with: obsdesign export gains.json --to c --prefix thermal */
#include <math.h>

#include "thermal_system.h"

void thermal_advance(const float x[THERMAL_STATES], const float inputs[], float next[THERMAL_STATES])
{
    const float current_a = inputs[0], coolant_c = inputs[1];
    const float heat_w = current_a * current_a * 0.010f * expf(-0.025f * (x[0] - 25.0f));
    next[0] = 0.9921375853f * x[0] + 0.0075903f * x[1] + 0.0158093554f * heat_w +
              0.0002721148f * coolant_c;
    next[1] = 0.1062641994f * x[0] + 0.8303693174f * x[1] + 0.0008707673f * heat_w +
              0.0633664832f * coolant_c;
}

void thermal_measure(const float x[THERMAL_STATES], const float inputs[],
                     float outputs[THERMAL_OUTPUTS])
{
    (void)inputs;
    outputs[0] = x[1];
}
