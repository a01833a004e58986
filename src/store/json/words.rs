//! The words that stored JSON may hold.

use crate::consumption::Mark;
use crate::reading::{Function, Medium, Source};

/// Declares the stored form of an enum, with conversions both ways that name every variant.
macro_rules! stored_words {
    ($stored:ident for $live:ident { $($variant:ident = $word:literal,)+ }) => {
        keywords! {
            pub enum $stored { $($variant = $word,)+ }
        }

        impl From<$live> for $stored {
            fn from(live: $live) -> Self {
                match live { $($live::$variant => Self::$variant,)+ }
            }
        }

        impl From<$stored> for $live {
            fn from(stored: $stored) -> Self {
                match stored { $($stored::$variant => Self::$variant,)+ }
            }
        }
    };
}

stored_words!(MarkWord for Mark {
    Exchange = "exchange",
    Rollover = "rollover",
    Outlier = "outlier",
    Jump = "jump",
    Reset = "reset",
    Suspect = "suspect",
    Gap = "gap",
    Open = "open",
});

stored_words!(MediumWord for Medium {
    Heat = "heat",
    Cooling = "cooling",
    Water = "water",
    HotWater = "hot-water",
    Gas = "gas",
    Electricity = "electricity",
});

stored_words!(SourceWord for Source {
    Poll = "poll",
    Archive = "archive",
    Import = "import",
});

stored_words!(FunctionWord for Function {
    Instantaneous = "instantaneous",
    Maximum = "maximum",
    Minimum = "minimum",
    Error = "error",
});
