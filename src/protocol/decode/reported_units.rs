//! Values whose unit comes with the reply, and so is not known to suit their quantity.

use crate::protocol::{DecodeError, Reason};
use crate::reading::{Dimension, Readout, Value, dimension_of};

/// The flag for an unknown unit on a value that is not billed. It casts no doubt on the totals.
const UNKNOWN_UNIT: &str = "unknown_unit_info";

/// Adds a value. If its unit does not convert, a billed total is an error, and any other value flags the reading.
pub fn add(readout: &mut Readout, value: Value, advice: &str) -> Result<(), DecodeError> {
    let meaning = &value.meaning;
    let needed = dimension_of(&meaning.quantity);
    if value.number().is_some() && needed.is_some() && meaning.unit.dimension() != needed {
        if meaning.is_plain() && matches!(needed, Some(Dimension::Energy | Dimension::Volume)) {
            let message = format!("{:?} is no unit of {}; {advice}", meaning.unit.symbol(), meaning.quantity);
            return Err(DecodeError::new(Reason::UnknownUnit, message));
        }
        readout.flags.set(UNKNOWN_UNIT);
    }
    readout.values.push(value);
    Ok(())
}

/// Returns the readout, or an error if it holds no number at all.
pub fn complete(readout: Readout) -> Result<Readout, DecodeError> {
    if readout.values.iter().any(|value| value.number().is_some()) {
        return Ok(readout);
    }
    let flags = if readout.flags.is_empty() { String::new() } else { format!(" ({})", readout.flags) };
    Err(DecodeError::new(Reason::NoValues, format!("the meter has no valid value to give{flags}")))
}
