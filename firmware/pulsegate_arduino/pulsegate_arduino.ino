// pulsegate's firmware for an Arduino Uno R3 or a classic Nano (ATmega328P at 16 MHz).
// Disconnect the subject, choose the board under Tools, and press Upload. It needs no library.
//
//   D9     trigger output. Put 1 kohm from it to GND: the pin floats during a reset
//   D8     the stimulator's sync output
//   D2     stop button to GND, normally closed. While it is open, the board can't be armed
//   A0-A5  signals, 0 to 5 V
//   D13    the board's LED, lit while it is armed
//
// The program begins in main.c, without setup() and loop(), so that no Arduino interrupt can delay a pulse.
// ceilings.h holds the limits that no computer can raise.
