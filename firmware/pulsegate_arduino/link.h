// Frames on the serial port: COBS around a body and its CRC-32, with a zero byte at each end.
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "protocol.h"

#define LINK_CORRUPT 0xFF

void link_start(void);
// The size of the command that has come, zero if none is whole yet, or LINK_CORRUPT.
uint8_t link_receive(Command *command);
// Dropped if there is no room. Samples and edges leave room for the status.
void link_send(const void *body, uint8_t size, bool urgent);
