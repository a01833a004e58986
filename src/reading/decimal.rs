//! Exact decimal numbers.

use std::fmt;
use std::ops::{Add, AddAssign, Mul, Neg, Sub};
use std::str::FromStr;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, RoundingMode, Signed, ToPrimitive, Zero};

/// Decimals kept of a quotient that does not terminate.
const QUOTIENT_DECIMALS: i64 = 6;
/// Bounds parsed text, so that `1e999999999` cannot become a gigabyte of zeros.
const MOST_DIGITS: usize = 400;

/// A number of any size that remembers its digits: `51.00` equals `51`, but prints as `51.00`.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Decimal(BigDecimal);

impl Decimal {
    /// `mantissa` × 10^`exponent`.
    pub fn new(mantissa: impl Into<BigInt>, exponent: i32) -> Self {
        Self(BigDecimal::new(mantissa.into(), -i64::from(exponent)))
    }

    pub fn power_of_ten(exponent: i32) -> Self {
        Self::new(1, exponent)
    }

    /// The shortest decimal that reads back as `float`; none for NaN and the infinities.
    pub fn from_float(float: impl fmt::LowerExp) -> Option<Self> {
        format!("{float:e}").parse().ok()
    }

    /// A two's complement integer of any length, low byte first.
    pub fn from_signed_bytes(bytes: &[u8]) -> Self {
        Self::new(BigInt::from_signed_bytes_le(bytes), 0)
    }

    /// This number × 10^`exponent`, with the same digits.
    pub fn shifted(&self, exponent: i32) -> Self {
        let (mantissa, scale) = self.0.as_bigint_and_exponent();
        Self(BigDecimal::new(mantissa, scale - i64::from(exponent)))
    }

    /// The same number without trailing zeros.
    pub fn trimmed(&self) -> Self {
        self.small().map_or_else(|| Self(self.0.normalized()), |(mantissa, scale)| Self::from_small(mantissa, scale))
    }

    /// To at most so many decimals.
    pub fn rounded(&self, decimals: i64) -> Self {
        Self(self.0.with_scale_round(decimals, RoundingMode::HalfUp)).trimmed()
    }

    /// The mantissa and scale of a number of the size that meters send, for which machine arithmetic is much faster.
    fn small(&self) -> Option<(i128, i64)> {
        let (mantissa, scale) = self.0.as_bigint_and_scale();
        Some((mantissa.to_i128()?, scale))
    }

    /// Without trailing zeros.
    fn from_small(mut mantissa: i128, mut scale: i64) -> Self {
        while mantissa != 0 && mantissa % 10 == 0 {
            (mantissa, scale) = (mantissa / 10, scale - 1);
        }
        Self(BigDecimal::new(mantissa.into(), if mantissa == 0 { 0 } else { scale }))
    }

    /// The quotient, if both numbers are small and it has at most two more digits, as between most units.
    fn small_quotient(&self, divisor: &Self) -> Option<Self> {
        let ((numerator, numerator_scale), (denominator, denominator_scale)) = self.small().zip(divisor.small())?;
        let widened = numerator.checked_mul(100)?;
        (widened.checked_rem(denominator)? == 0)
            .then(|| Self::from_small(widened / denominator, numerator_scale + 2 - denominator_scale))
    }

    /// What a step of one in the last digit is worth.
    pub fn last_place(&self) -> Self {
        Self(BigDecimal::new(1.into(), self.0.fractional_digit_count()))
    }

    /// The power of ten of the leading digit.
    pub fn magnitude(&self) -> i32 {
        i32::try_from(self.0.order_of_magnitude()).unwrap_or(0)
    }

    /// The exact quotient where it terminates, else the quotient rounded to six decimals.
    pub fn divided_by(&self, divisor: &Self) -> Option<Self> {
        if divisor.is_zero() {
            return None;
        }
        if let Some(quotient) = self.small_quotient(divisor) {
            return Some(quotient);
        }
        let (numerator, numerator_scale) = self.0.as_bigint_and_scale();
        let (denominator, denominator_scale) = divisor.0.as_bigint_and_scale();
        let scale = numerator_scale - denominator_scale;
        // A quotient that terminates does so within as many digits as the divisor has bits.
        let digits = i64::try_from(denominator.bits()).ok()?.max(QUOTIENT_DECIMALS + 1 - scale);
        let widened = numerator.as_ref() * BigInt::from(10).pow(u32::try_from(digits).ok()?);
        let terminates = (&widened % denominator.as_ref()).is_zero();
        let quotient = BigDecimal::new(widened / denominator.as_ref(), scale + digits);
        let quotient =
            if terminates { quotient } else { quotient.with_scale_round(QUOTIENT_DECIMALS, RoundingMode::HalfUp) };
        Some(Self(quotient).trimmed())
    }

    pub fn abs(&self) -> Self {
        Self(self.0.abs())
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_zero()
    }

    pub fn is_negative(&self) -> bool {
        self.0.is_negative()
    }

    /// The whole part.
    pub fn to_i128(&self) -> Option<i128> {
        self.0.with_scale_round(0, RoundingMode::Down).to_i128()
    }

    /// The nearest float, for charts and simulated meters; never for a stored number.
    pub fn to_f64(&self) -> f64 {
        self.to_string().parse().unwrap_or(f64::NAN)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("not a decimal number")]
pub struct NotADecimal;

impl FromStr for Decimal {
    type Err = NotADecimal;

    fn from_str(text: &str) -> Result<Self, NotADecimal> {
        let (digits, _) = text.split_once(['e', 'E']).unwrap_or((text, ""));
        let digits = digits.strip_prefix(['+', '-']).unwrap_or(digits);
        if text.len() > 2 * MOST_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
            return Err(NotADecimal);
        }
        let number = BigDecimal::from_str(text).map_err(|_| NotADecimal)?;
        (number.fractional_digit_count().unsigned_abs() <= MOST_DIGITS as u64)
            .then_some(Self(number))
            .ok_or(NotADecimal)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_zero() && self.0.fractional_digit_count() < 0 {
            return f.pad("0");
        }
        f.pad(&self.0.to_plain_string())
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl serde::Serialize for Decimal {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Decimal {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl From<i64> for Decimal {
    fn from(whole: i64) -> Self {
        Self::new(whole, 0)
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl $name for &Decimal {
            type Output = Decimal;

            fn $method(self, other: &Decimal) -> Decimal {
                Decimal($name::$method(&self.0, &other.0))
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);

impl AddAssign<&Decimal> for Decimal {
    fn add_assign(&mut self, other: &Decimal) {
        self.0 += &other.0;
    }
}

impl Neg for Decimal {
    type Output = Decimal;

    fn neg(self) -> Decimal {
        Decimal(-self.0)
    }
}

/// A literal in a test.
#[cfg(test)]
pub fn dec(text: &str) -> Decimal {
    text.parse().unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_the_meters_digits_without_an_exponent() {
        assert_eq!(Decimal::new(5100, -2).to_string(), "51.00");
        assert_eq!(Decimal::new(12, 3).to_string(), "12000");
        assert_eq!(Decimal::new(0, 3).to_string(), "0");
        assert_eq!(Decimal::new(-5, -9).to_string(), "-0.000000005");
    }

    #[test]
    fn a_float_becomes_its_shortest_form() {
        assert_eq!(Decimal::from_float(44.85_f32).unwrap().to_string(), "44.85");
        assert_eq!(Decimal::from_float(-0.0_f32).unwrap().to_string(), "0");
        assert_eq!(Decimal::from_float(f32::MAX).unwrap(), dec("3.4028235e38"));
        assert_eq!(Decimal::from_float(f32::NAN), None);
        assert_eq!(Decimal::from_float(f32::NEG_INFINITY), None);
    }

    #[test]
    fn a_quotient_is_rounded_only_when_it_does_not_terminate() {
        assert_eq!(dec("12.34").divided_by(&dec("0.0036")), Some(dec("3427.777778")));
        assert_eq!(dec("-2").divided_by(&dec("3")), Some(dec("-0.666667")));
        assert_eq!(dec("1").divided_by(&dec("1024")), Some(dec("0.0009765625")));
        assert_eq!(dec("1e30").divided_by(&dec("3")), Some(dec("333333333333333333333333333333.333333")));
        assert_eq!(dec("1").divided_by(&dec("0")), None);
    }

    #[test]
    fn absurd_text_is_refused() {
        for text in ["", ".", "1e999999999", "1_000", "0x10", "NaN", "1.2.3", "--1"] {
            assert!(text.parse::<Decimal>().is_err(), "{text}");
        }
    }
}
