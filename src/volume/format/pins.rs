//! Dialect options as people type them.

use crate::base::dialect::Dialect;
use crate::base::size::size;
use crate::volume::fs::{FileSystem, validate_pin};

pub(crate) fn parse_pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.trim().to_lowercase().replace('_', "-"), value.trim().to_owned()))
}

/// The dialect that `pairs` pin. Each must apply to one of `formats`, and none contradict another.
pub(crate) fn parse_pins<'a>(
    formats: &[&dyn FileSystem],
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
) -> Result<Dialect, String> {
    let mut pins = Dialect::new();
    for (key, value) in pairs {
        let value = size(value).map_or_else(|_| value.to_lowercase(), |n| n.to_string());
        validate_pin(formats, key, &value).map_err(|error| error.to_string())?;
        if let Some(earlier) = pins.get(key).filter(|&earlier| earlier != value) {
            return Err(format!("{key} cannot be both {earlier} and {value}"));
        }
        pins = pins.with(key, value);
    }
    if pins.get("layout") == Some("i386") && pins.get("lba") == Some("28") {
        return Err("layout=i386 has 48-bit LBAs, so lba cannot be 28".into());
    }
    if pins.get("magic-order") == Some("swapped") && pins.get("endian") == Some("little") {
        return Err("magic-order=swapped exists only with endian=big".into());
    }
    Ok(pins)
}
