/* A resting person, as a function of time. */
#pragma once

double subject_ecg(double time);
double subject_breath(double time);
double subject_beat_time(long beat);
