//! The checksum of Redis's serialized data: CRC-64 with the Jones polynomial, reflected.

use crc_fast::{CrcAlgorithm, Digest};

/// The checksum of what `checksum` covers and then `bytes`. That of nothing is 0.
pub fn crc64(checksum: u64, bytes: &[u8]) -> u64 {
    let mut digest = Digest::new_with_init_state(CrcAlgorithm::Crc64Redis, checksum);
    digest.update(bytes);
    digest.finalize()
}

#[cfg(test)]
mod tests {
    use super::crc64;

    #[test]
    fn the_check_value_is_the_published_one() {
        assert_eq!(crc64(0, b"123456789"), 0xe9c6_d914_c4b8_d9ca);
    }

    #[test]
    fn the_size_of_the_pieces_does_not_matter() {
        let bytes: Vec<u8> = (0..3000u32).map(|number| (number * number / 7) as u8).collect();
        for size in [1, 7, 16, 100, 257, 1024] {
            assert_eq!(bytes.chunks(size).fold(0, crc64), crc64(0, &bytes));
        }
    }
}
