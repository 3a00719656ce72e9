/* Start-up code and the serial port for the Cortex-M3 of QEMU's emcraft-sf2. On a real board, your
 * vendor's code takes the place of this file and of embfs-board.ld.
 *
 *     arm-none-eabi-gcc -mcpu=cortex-m3 -Os -ffreestanding -nostdlib -T embfs-board.ld \
 *         -o board.elf embfs-board.c embfs-board-start.c
 *     qemu-system-arm -M emcraft-sf2 -display none -kernel board.elf \
 *         -serial unix:serial,server,nowait -monitor unix:monitor,server,nowait &
 *     fsvet conform embfs --driver 'socat - UNIX-CONNECT:serial' --largest-image 64K --timeout 30 \
 *         --reset "sh -c 'echo system_reset | socat - UNIX-CONNECT:monitor'"
 */
#include <stddef.h>
#include <stdint.h>

/* A 16550. Its FIFO makes it ten times as fast under QEMU as a port without one. */
#define UART ((volatile uint32_t *)0x40000000)
enum { DATA = 0, INTERRUPTS = 1, FIFO_CONTROL = 2, LINE_CONTROL = 3, LINE_STATUS = 5 };
enum { ON_RECEIVING = 1, FIFO_OF_14 = 0xC1, EIGHT_BITS = 3, HAS_BYTE = 0x01, HAS_ROOM = 0x20 };

#define NVIC_ENABLE (*(volatile uint32_t *)0xE000E100)
#define NVIC_CLEAR_PENDING (*(volatile uint32_t *)0xE000E280)
enum { UART_INTERRUPT = 1 << 10 };

/* It sleeps, since polling would take the host's processor from fsvet. */
uint8_t uart_get(void) {
    while (!(UART[LINE_STATUS] & HAS_BYTE)) {
        __asm__ volatile("wfi");
        NVIC_CLEAR_PENDING = UART_INTERRUPT;
    }
    return (uint8_t)UART[DATA];
}

void uart_put(uint8_t byte) {
    while (!(UART[LINE_STATUS] & HAS_ROOM)) {
    }
    UART[DATA] = byte;
}

/* Even a freestanding compiler calls these two. */
void *memcpy(void *to, const void *from, size_t length) {
    while (length-- > 0)
        ((uint8_t *)to)[length] = ((const uint8_t *)from)[length];
    return to;
}

void *memset(void *to, int byte, size_t length) {
    while (length-- > 0)
        ((uint8_t *)to)[length] = (uint8_t)byte;
    return to;
}

/* From the linker script. */
extern uint8_t data_in_flash[], data_start[], bss_start[], bss_end[], stack_top[];
int main(void);

void reset(void) {
    memcpy(data_start, data_in_flash, (size_t)(bss_start - data_start));
    memset(bss_start, 0, (size_t)(bss_end - bss_start));
    UART[LINE_CONTROL] = EIGHT_BITS;
    UART[FIFO_CONTROL] = FIFO_OF_14;
    UART[INTERRUPTS] = ON_RECEIVING;
    __asm__ volatile("cpsid i"); /* A masked interrupt still ends a wfi, and needs no handler. */
    NVIC_ENABLE = UART_INTERRUPT;
    main();
}

/* fsvet shows the line in its report, and resets the board once the time is up. */
static void fault(void) {
    for (const char *text = "hard fault\n"; *text; text++)
        uart_put((uint8_t)*text);
    for (;;) {
    }
}

__attribute__((section(".vectors"), used)) static const struct {
    void *stack;
    void (*reset)(void), (*nmi)(void), (*hard_fault)(void);
} vectors = {stack_top, reset, fault, fault};
