//! Sizes and offsets as people type them.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum SizeError {
    #[error("expected a whole number such as 4096, 0x1000, 64K, 2M or 1G")]
    Malformed,
    #[error("the number does not fit 64 bits")]
    TooLarge,
}

/// Parses a decimal or `0x` number, with K, M or G for powers of 1024.
pub(crate) fn size(text: &str) -> Result<u64, SizeError> {
    let text = text.trim().to_ascii_lowercase();
    let (radix, rest) = text.strip_prefix("0x").map_or((10, &*text), |rest| (16, rest));
    let (digits, unit) =
        rest.split_at(rest.find(|c: char| !c.is_digit(radix)).unwrap_or(rest.len()));
    let factor: u64 = match unit.trim_start() {
        _ if digits.is_empty() => return Err(SizeError::Malformed),
        "" | "b" => 1,
        "k" | "kb" | "kib" => 1 << 10,
        "m" | "mb" | "mib" => 1 << 20,
        "g" | "gb" | "gib" => 1 << 30,
        _ => return Err(SizeError::Malformed),
    };
    u64::from_str_radix(digits, radix)
        .ok()
        .and_then(|number| number.checked_mul(factor))
        .ok_or(SizeError::TooLarge)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn understands_units_and_hex() {
        for (text, bytes) in [
            ("0", 0),
            ("010", 10),
            ("64K", 65_536),
            ("2 MiB", 2 << 20),
            ("4g", 4 << 30),
            ("0x1B", 27),
            ("0X10k", 16_384),
        ] {
            assert_eq!(size(text), Ok(bytes), "{text}");
        }
    }

    #[test]
    fn refuses_what_it_would_have_to_guess() {
        for text in ["", "K", "0x", "-1", "+1", "1.5M", "1,000", "1T", "17179869184G"] {
            assert!(size(text).is_err(), "{text}");
        }
    }
}
