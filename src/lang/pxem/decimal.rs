//! Writing a number in decimal, for native code.

/// A sign and 19 digits.
pub const MAX_NUMBER_LENGTH: usize = 20;

/// Returns the length. The bytes beyond it may be overwritten too.
#[inline]
pub fn write_decimal(room: &mut [u8; MAX_NUMBER_LENGTH], value: i64) -> usize {
    let Ok(short @ ..100_000_000) = u64::try_from(value) else { return write_long(room, value) };
    // Each step halves the groups of digits in one word. Copying digits of unknown length would cost more.
    // From the low end of the word, for 123456:
    //
    //     fours    |   12    |  3456   |
    //     twos     |  0 | 12 | 34 | 56 |
    //     digits   |0 0 |1 2 |3 4 |5 6 |
    let fours = (short / 10_000) | ((short % 10_000) << 32);
    // Multiplying by 10,486 / 2^20 divides each group by 100, and by 103 / 2^10 divides each by 10.
    let hundreds = ((fours * 10_486) >> 20) & 0x0000_007f_0000_007f;
    let twos = hundreds | ((fours - 100 * hundreds) << 16);
    let tens = ((twos * 103) >> 10) & 0x000f_000f_000f_000f;
    let digits = tens | ((twos - 10 * tens) << 8);

    // Leading zeros are shifted out, but the last digit always stays.
    const IN_LAST_DIGIT: u64 = 1 << 56;
    let zeros = (digits | IN_LAST_DIGIT).trailing_zeros() / u8::BITS;
    let text = (digits | u64::from_ne_bytes([b'0'; 8])) >> (u8::BITS * zeros);
    room[..8].copy_from_slice(&text.to_le_bytes());
    8 - zeros as usize
}

#[inline(never)]
fn write_long(room: &mut [u8; MAX_NUMBER_LENGTH], value: i64) -> usize {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value).as_bytes();
    room[..digits.len()].copy_from_slice(digits);
    digits.len()
}

#[test]
fn every_group_of_digits_is_written_as_rust_writes_it() {
    let groups = (0..10_000).flat_map(|group| [group, group * 10_000, group * 10_001, 99_990_000 + group]);
    for value in groups.chain([100_000_000, -1, i64::MAX, i64::MIN]) {
        let mut room = [0; MAX_NUMBER_LENGTH];
        let length = write_decimal(&mut room, value);
        assert_eq!(&room[..length], value.to_string().as_bytes());
    }
}
