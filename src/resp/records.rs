//! The commands that frame other ones in the append-only file and in a master's stream.

use super::Reply;
use crate::base::ids::DatabaseId;

pub const MULTI: &[u8] = b"*1\r\n$5\r\nMULTI\r\n";
pub const EXEC: &[u8] = b"*1\r\n$4\r\nEXEC\r\n";

impl Reply {
    pub fn select(&mut self, database: DatabaseId) {
        self.array(2);
        self.bulk("SELECT");
        self.bulk_integer(database.0);
    }
}
