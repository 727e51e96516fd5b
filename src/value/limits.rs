//! The thresholds of each type's encodings, as the settings have them.

use super::hash::HashLimits;
use super::list::ListLimits;
use super::set::SetLimits;
use super::sorted_set::SortedSetLimits;
use super::stream::StreamLimits;
use crate::config::Settings;

impl From<&Settings> for HashLimits {
    #[inline]
    fn from(settings: &Settings) -> Self {
        HashLimits {
            entries: settings.hash_max_listpack_entries,
            value_bytes: settings.hash_max_listpack_value,
        }
    }
}

impl From<&Settings> for ListLimits {
    #[inline]
    fn from(settings: &Settings) -> Self {
        ListLimits::new(settings.list_max_listpack_size.into())
            .with_depth(settings.list_compress_depth)
    }
}

impl From<&Settings> for SetLimits {
    #[inline]
    fn from(settings: &Settings) -> Self {
        SetLimits {
            integer_entries: settings.set_max_intset_entries,
            entries: settings.set_max_listpack_entries,
            value_bytes: settings.set_max_listpack_value,
        }
    }
}

impl From<&Settings> for SortedSetLimits {
    #[inline]
    fn from(settings: &Settings) -> Self {
        SortedSetLimits {
            entries: settings.zset_max_listpack_entries,
            value_bytes: settings.zset_max_listpack_value,
        }
    }
}

impl From<&Settings> for StreamLimits {
    #[inline]
    fn from(settings: &Settings) -> Self {
        StreamLimits {
            node_entries: settings.stream_node_max_entries,
            node_bytes: settings.stream_node_max_bytes,
        }
    }
}
