//! The one list of formats.
//!
//! Each row names a format's four parts, by their paths inside the module that keeps such parts.
//! Those modules take their column with [`each!`], so the list imports nothing, and the model still
//! sees no other part. Detection tries the formats in this order.

/// One part of every format, as a slice: `each!(model)`.
macro_rules! each {
    ($part:ident) => {
        $crate::base::registry::each! { @$part
            // format           model              generate           conform::cases
            [esromfs::Esromfs,  esromfs::Esromfs,  esromfs::Esromfs,  esromfs::catalogue]
            [nicefs::NiceFs,    nicefs::Nicefs,    nicefs::Nicefs,    nicefs::catalogue]
            [embfs::Embfs,      embfs::Embfs,      embfs::Embfs,      embfs::catalogue]
        }
    };
    (@implementation $([$it:path, $b:path, $c:path, $d:path])*) => { &[$(&$it),*] };
    (@model $([$a:path, $it:path, $c:path, $d:path])*) => { &[$(&$it),*] };
    (@generator $([$a:path, $b:path, $it:path, $d:path])*) => { &[$(&$it),*] };
    (@cases $([$a:path, $b:path, $c:path, $it:path])*) => { &[$($it),*] };
}
pub(crate) use each;
