/* What the bus needs of a chip's model. */
#pragma once

#include "ports/host/stages.h"

struct model {
    const char *name;
    uint8_t modes; /* a bit for each SPI mode that it takes */
    uint32_t max_hz;
    void (*power_up)(void);
    void (*select)(void);
    uint8_t (*exchange)(size_t index, uint8_t byte);
    void (*release)(size_t size);
};
extern const struct model rhs2116_model, rhd2132_model, max30001_model, ads131m04_model;
bool ads131m04_is_ready(void);
