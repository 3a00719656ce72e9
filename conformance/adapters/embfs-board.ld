/* The memory of QEMU's emcraft-sf2, for embfs-board-start.c. */
MEMORY {
    flash (rx) : ORIGIN = 0, LENGTH = 256K
    ram (rw) : ORIGIN = 0xA0000000, LENGTH = 256K
}

ENTRY(reset)

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > flash
    .data : { data_start = .; *(.data*) } > ram AT > flash
    .bss : { bss_start = .; *(.bss*) bss_end = .; } > ram
    /DISCARD/ : { *(.ARM.exidx*) }
    data_in_flash = LOADADDR(.data);
    stack_top = ORIGIN(ram) + LENGTH(ram);
}
