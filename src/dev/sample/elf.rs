//! Machine code for RV32I, shaped like a compiler's: functions with frames, calls and branches.

use super::Dice;
use super::words::Author;

const BASE: u32 = 0x2000_0000;
/// Opcodes.
const LOAD: u32 = 0x03;
const IMMEDIATE: u32 = 0x13;
const ARITHMETIC: u32 = 0x33;
const UPPER: u32 = 0x37;
/// Registers.
const RA: u32 = 1;
const SP: u32 = 2;
const WORKING: [u32; 9] = [15, 10, 14, 11, 8, 12, 9, 13, 18];
const RETURN: u32 = 0x8067;

fn bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn instruction(opcode: u32, function: u32, to: u32, from: u32, number: u32) -> u32 {
    number << 20 | from << 15 | function << 12 | to << 7 | opcode
}

fn store(register: u32, base: u32, offset: u32) -> u32 {
    instruction(0x23, 2, offset & 31, base, offset & !31 | register)
}

fn call(distance: u32) -> u32 {
    let scattered = distance & 0x7fe | distance >> 11 & 1 | distance >> 9 & 0x800;
    scattered << 20 | distance & 0xff000 | RA << 7 | 0x6f
}

/// The code, and the offset of each function.
fn functions(author: &mut Author, len: usize) -> (Vec<u8>, Vec<u32>) {
    let (mut code, mut starts) = (Vec::new(), Vec::new());
    let device = 0x40000 + author.rng.u32(..64);
    while code.len() * 4 < len {
        starts.push(code.len() as u32 * 4);
        let frame = 16 * author.rng.u32(1..5);
        code.push(instruction(IMMEDIATE, 0, SP, SP, frame.wrapping_neg()));
        code.extend([store(RA, SP, frame - 4), store(8, SP, frame - 8)]);
        for _ in 0..author.rng.u8(4..50) {
            let [a, b, c] = [(); 3].map(|()| WORKING[author.favourite(WORKING.len())]);
            let (small, here) = (author.favourite(24) as u32, code.len() as u32 * 4);
            code.push(match author.rng.u8(..12) {
                0..3 => instruction(LOAD, 2, a, b, 4 * small),
                3 | 4 => store(a, b, 4 * small),
                5 | 6 => instruction(IMMEDIATE, 0, a, b, small),
                7 => instruction(IMMEDIATE, 7, a, a, author.rng.u32(..2048)),
                8 => instruction(ARITHMETIC, *author.one_of(&[0, 0, 4, 6, 7]), a, b, c),
                9 => (device + small % 4) << 12 | a << 7 | UPPER,
                // A short branch forward.
                10 => instruction(0x63, small % 2, 8 + small % 3 * 4, a, 0),
                _ => call(author.one_of(&starts).wrapping_sub(here)),
            });
        }
        code.extend([(RA, 4), (8, 8)].map(|(to, at)| instruction(LOAD, 2, to, SP, frame - at)));
        code.extend([instruction(IMMEDIATE, 0, SP, SP, frame), RETURN]);
    }
    (bytes(&code), starts)
}

/// Messages, and then a table of small numbers.
fn constants(author: &mut Author, len: usize) -> Vec<u8> {
    let mut data = Vec::new();
    while data.len() < len {
        data.extend(author.any(&["$n: cannot $v %s\n\0", "$i\0", "$p\0", "$N %d\0"]).bytes());
        data.resize(data.len().next_multiple_of(4), 0);
    }
    let table: Vec<u32> =
        (0..author.rng.among(0..len / 4)).map(|_| author.favourite(900) as u32).collect();
    [data, bytes(&table)].concat()
}

/// A table of vectors, the code and its constants.
pub(super) fn firmware(author: &mut Author, len: usize) -> Vec<u8> {
    let (code, starts) = functions(author, len * 3 / 4);
    let vectors: Vec<u32> = (0..16).map(|_| BASE + 64 + author.one_of(&starts)).collect();
    [bytes(&vectors), code, constants(author, len / 8)].concat()
}

/// An executable with one segment, and its symbols.
pub(super) fn program(author: &mut Author, len: usize) -> Vec<u8> {
    /// The file's header and that of its segment.
    const HEADERS: u32 = 52 + 32;
    let ((code, starts), data) = (functions(author, len * 2 / 3), constants(author, len / 8));
    let mut names = b"\0.text\0.rodata\0.symtab\0.strtab\0".to_vec();
    let mut symbols = vec![0; 4];
    for start in starts {
        // A global function in section 1.
        symbols.extend([names.len() as u32, BASE + HEADERS + start, 0, 0x0001_0012]);
        names.extend(author.fill("$n_$v\0").bytes());
    }
    names.resize(names.len().next_multiple_of(4), 0);
    let loaded = HEADERS + (code.len() + data.len()) as u32;
    // The name, type, flags, link, first global and entry size of each section.
    let sections = [
        (code, [1, 1, 6, 0, 0, 0]),
        (data, [7, 1, 2, 0, 0, 0]),
        (bytes(&symbols), [15, 2, 0, 4, 1, 16]),
        (names, [23, 3, 0, 0, 0, 0]),
    ];
    let (mut body, mut table) = (Vec::new(), vec![0; 10]);
    for (contents, [name, kind, flags, link, info, entry]) in sections {
        let at = HEADERS + body.len() as u32;
        let address = if flags == 0 { 0 } else { BASE + at };
        table.extend([name, kind, flags, address, at, contents.len() as u32, link, info, 4, entry]);
        body.extend(contents);
    }
    let (entry, table_at) = (BASE + HEADERS, HEADERS + body.len() as u32);
    let header = [0x00f3_0002, 1, entry, 52, table_at, 0, 0x0020_0034, 0x0028_0001, 0x0004_0005];
    let segment = [1, 0, BASE, BASE, loaded, loaded, 5, 0x1000];
    let magic = b"\x7fELF\x01\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
    [magic, bytes(&header), bytes(&segment), body, bytes(&table)].concat()
}
