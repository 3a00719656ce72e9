//! Dialect options as people type them.

use crate::base::dialect::Dialect;
use crate::base::size::size;
use crate::volume::fs::{BadPin, FileSystem, validate_pin};

#[derive(Debug, thiserror::Error)]
pub(crate) enum PinError {
    #[error("expected KEY=VALUE")]
    NotAPair,
    #[error(transparent)]
    Unknown(#[from] BadPin),
    #[error("{key} cannot be both {earlier} and {value}")]
    TwoValues { key: String, earlier: String, value: String },
    #[error("layout=i386 has 48-bit LBAs, so lba cannot be 28")]
    I386WithLba28,
    #[error("magic-order=swapped exists only with endian=big")]
    SwappedLittleEndian,
}

pub(crate) fn parse_pair(text: &str) -> Result<(String, String), PinError> {
    let (key, value) = text.split_once('=').ok_or(PinError::NotAPair)?;
    Ok((key.trim().to_lowercase().replace('_', "-"), value.trim().to_owned()))
}

/// The dialect that `pairs` pin. Each must apply to one of `formats`, and none contradict another.
pub(crate) fn parse_pins<'a>(
    formats: &[&dyn FileSystem],
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<Dialect, PinError> {
    let mut pins = Dialect::new();
    for (key, value) in pairs {
        let value = size(value).map_or_else(|_| value.to_lowercase(), |n| n.to_string());
        validate_pin(formats, key, &value)?;
        if let Some(earlier) = pins.get(key).filter(|&earlier| earlier != value) {
            return Err(PinError::TwoValues { key: key.into(), earlier: earlier.into(), value });
        }
        pins = pins.with(key, value);
    }
    if pins.get("layout") == Some("i386") && pins.get("lba") == Some("28") {
        return Err(PinError::I386WithLba28);
    }
    if pins.get("magic-order") == Some("swapped") && pins.get("endian") == Some("little") {
        return Err(PinError::SwappedLittleEndian);
    }
    Ok(pins)
}
