// The board refuses any train beyond these, whatever the computer asks. Lower them to suit your experiment.
#pragma once

#define HIGHEST_FREQUENCY_HZ 1000
#define LONGEST_TRAIN_MS 120000
#define WIDEST_TRIGGER_US 10000
