// No bootloader drives D9. They do flash D13, which is why that is only the lamp.
#pragma once

#include <avr/io.h>

#if !defined(__AVR_ATmega328P__) || F_CPU != 16000000
#error "This firmware needs an ATmega328P at 16 MHz: an Uno R3 or a classic Nano"
#endif

#define SYNC_PIN _BV(PB0)    // D8
#define TRIGGER_PIN _BV(PB1) // D9
#define LAMP_PIN _BV(PB5)    // D13
#define BUTTON_PIN _BV(PD2)  // D2

#define BUTTON_IS_OPEN (PIND & BUTTON_PIN) // pressed, or its wire is cut
