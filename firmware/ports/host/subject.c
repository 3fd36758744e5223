#include "ports/host/subject.h"

#include <math.h>

#include "ports/host/world.h"

#define BEAT_SECONDS 0.86
#define BREATH_SECONDS 4.3

double subject_breath(double time) { return sin(2 * PI * time / BREATH_SECONDS); }

double subject_beat_time(long beat) {
    double regular = 0.4 + BEAT_SECONDS * (double)beat;
    return regular + 0.015 * subject_breath(regular);
}

double subject_ecg(double time) {
    static const struct {
        double after, width, volts;
    } waves[] = {
        {-0.17, 0.025, 0.15e-3}, {-0.028, 0.009, -0.12e-3}, {0, 0.011, 1.1e-3},
        {0.03, 0.01, -0.25e-3},  {0.25, 0.045, 0.3e-3},
    }; /* P, Q, R, S and T */
    double since = time - subject_beat_time(lround((time - 0.45) / BEAT_SECONDS)), volts = 0;
    for (unsigned i = 0; i < COUNT(waves); i++) {
        double distance = (since - waves[i].after) / waves[i].width;
        if (fabs(distance) < 6) volts += waves[i].volts * exp(-0.5 * distance * distance);
    }
    return volts;
}
