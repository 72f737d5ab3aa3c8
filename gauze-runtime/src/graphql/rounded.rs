//! Numbers that have more digits than their double shows.
//!
//! Both parsers read `19.9999999999999999` as 20. A `Float` takes that, and a `Decimal` must not.

use std::collections::HashSet;

use gauze_model::EXACT_FLOAT_DIGITS;
use serde_json::Number;

/// The doubles that such numbers of one text are read as, with no sign.
#[derive(Debug, Default)]
pub(crate) struct RoundedNumbers(HashSet<u64>);

impl RoundedNumbers {
    /// `token` is a number as it is written, or anything else.
    pub fn note(&mut self, token: &str) {
        let unsigned = token.trim_start_matches('-');
        if !unsigned.starts_with(|first: char| first.is_ascii_digit()) {
            return;
        }
        let digits = unsigned.split(['e', 'E']).next().unwrap_or_default();
        let digits = digits.trim_matches(['0', '.']).bytes().filter(u8::is_ascii_digit).count();
        let is_lost = |double: &f64| digits > EXACT_FLOAT_DIGITS || (digits > 0 && *double == 0.0);
        self.0.extend(unsigned.parse().ok().filter(is_lost).map(f64::to_bits));
    }

    /// What is wrong with this number as a value of the scalar `name`, if anything.
    pub(super) fn mismatch(&self, name: &str, number: &Number) -> Option<String> {
        let double = number.as_f64().filter(|_| number.is_f64())?;
        (matches!(name, "Decimal" | "BigInt") && self.0.contains(&double.abs().to_bits())).then(|| {
            format!("is a number that cannot be read exactly; write one of more than {EXACT_FLOAT_DIGITS} digits as a string")
        })
    }
}
