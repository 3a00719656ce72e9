//! The `%XX` encoding.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum EncodingError {
    #[error("`%` needs two hex digits after it")]
    MissingDigits,
    #[error("byte 0x{0:02x} must be written %{0:02X}")]
    BareByte(u8),
}

/// Appends `bytes`, writing `%` and everything outside `!` to `~` as `%XX`.
pub(crate) fn encode_into(out: &mut Vec<u8>, bytes: &[u8]) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    for &byte in bytes {
        if byte.is_ascii_graphic() && byte != b'%' {
            out.push(byte);
        } else {
            out.extend([b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]);
        }
    }
}

pub(crate) fn encode(bytes: &[u8]) -> String {
    let mut out = Vec::with_capacity(bytes.len());
    encode_into(&mut out, bytes);
    out.into_iter().map(char::from).collect()
}

pub(crate) fn decode(word: &[u8]) -> Result<Vec<u8>, EncodingError> {
    let mut bytes = Vec::with_capacity(word.len());
    let mut rest = word.iter().copied();
    while let Some(byte) = rest.next() {
        if byte == b'%' {
            let mut digit = || char::from(rest.next()?).to_digit(16);
            let (high, low) = digit().zip(digit()).ok_or(EncodingError::MissingDigits)?;
            bytes.push((high * 16 + low) as u8);
        } else if byte.is_ascii_graphic() {
            bytes.push(byte);
        } else {
            return Err(EncodingError::BareByte(byte));
        }
    }
    Ok(bytes)
}
