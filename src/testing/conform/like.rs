//! The dialect of an image that the user's own code made.

use super::judge::Judge;
use super::setup_error::SetupError;
use crate::base::dialect::Dialect;
use crate::base::order::Order;
use crate::base::tree::Tree;
use crate::testing::generate::Placement;

/// `pins`, and each key in which `image` leaves the default.
///
/// A check must allow for damage, and so passes over a dialect that would hide a file. This image
/// is said to be healthy, so any dialect in which it is flawless will do.
pub(crate) fn dialect_like(
    format: &str,
    image: &[u8],
    pins: &Dialect,
) -> Result<Dialect, SetupError> {
    let Judge { model, generator, .. } = Judge::new(format, pins.clone(), false)?;
    let mut guesses = vec![pins.clone()];
    for (key, values) in generator.guesses().iter().filter(|(key, _)| pins.get(key).is_none()) {
        let with_key =
            |rest: &Dialect| values.iter().map(|it| rest.clone().with(key, it)).collect();
        guesses.extend(guesses.iter().flat_map::<Vec<_>, _>(with_key).collect::<Vec<_>>());
    }
    guesses.order_by_key(|guess| guess.iter().count());
    let mut readings = guesses.iter().filter_map(|guess| model.decode(image, guess).ok());
    let flawless = readings.find(|it| it.warnings.is_empty() && !it.tree.is_empty());
    let found = flawless.map_or_else(|| model.decode(image, pins), Ok);
    let found = found.map_err(|flaw| SetupError::UnsoundSample(flaw.to_string()))?.dialect;

    let unlike = |usual: &Dialect| {
        let differs = |&(key, value): &(&str, &str)| usual.get(key).is_some_and(|it| it != value);
        found.iter().filter(differs).fold(pins.clone(), |all, (key, value)| all.with(key, value))
    };
    // Some defaults follow from other keys, and only an image shows them.
    let dialect = unlike(&generator.default_dialect(&Dialect::new()));
    let plain = generator.default_dialect(&dialect);
    let placed = generator.place(&Tree::new(), &plain, &Placement::default()).ok();
    let usual = placed.and_then(|it| model.decode(&it.image, &plain).ok());
    Ok(usual.map_or_else(Dialect::new, |it| unlike(&it.dialect)).overlaid(&dialect))
}
