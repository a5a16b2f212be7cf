//! The two loops that touch every byte, in the widest vector instructions that the processor has.

/// A set of instructions that this processor is known to have.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Kernels(Instructions);

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum Instructions {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2,
    #[cfg(target_arch = "x86_64")]
    Avx512,
}

#[allow(unsafe_code)]
impl Kernels {
    /// Every set that can run here, the fastest last.
    pub fn available() -> Vec<Self> {
        let sets = [
            Some(Instructions::Portable),
            #[cfg(target_arch = "x86_64")]
            is_x86_feature_detected!("avx2").then_some(Instructions::Avx2),
            #[cfg(target_arch = "x86_64")]
            is_x86_feature_detected!("avx512bw").then_some(Instructions::Avx512),
        ];
        sets.into_iter().flatten().map(Self).collect()
    }

    pub fn best() -> Self {
        Self::available().pop().unwrap_or(Self(Instructions::Portable))
    }

    pub fn name(self) -> &'static str {
        match self.0 {
            Instructions::Portable => "portable",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => "avx2",
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => "avx512",
        }
    }

    /// Writes two upper-case digits for each byte. `out` must have room for them.
    pub fn hex(self, bytes: &[u8], out: &mut [u8]) {
        let out = &mut out[..2 * bytes.len()];
        let done = match self.0 {
            Instructions::Portable => 0,
            // The library's own AVX2 code is faster than a kernel of ours was.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => 0,
            // SAFETY: only `available` makes this value, after detecting AVX-512BW.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { x86::hex_avx512(bytes, out) },
        };
        // That crate picks vector instructions of its own, NEON among them. It fails only on lengths that do not match.
        let encoded = const_hex::encode_to_slice_upper(&bytes[done..], &mut out[2 * done..]);
        debug_assert!(encoded.is_ok());
    }

    /// Turns the ASCII at the start of `text` into UTF-16LE, and says how many characters that was. `out` must have
    /// two bytes for each of `text`; those after the ASCII may be overwritten.
    pub fn widen_ascii(self, text: &[u8], out: &mut [u8]) -> usize {
        let out = &mut out[..2 * text.len()];
        let done = match self.0 {
            Instructions::Portable => widen_portable(text, out),
            // SAFETY: only `available` makes this value, after detecting AVX2.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx2 => unsafe { x86::widen_avx2(text, out) },
            // SAFETY: only `available` makes this value, after detecting AVX-512BW.
            #[cfg(target_arch = "x86_64")]
            Instructions::Avx512 => unsafe { x86::widen_avx512(text, out) },
        };
        let rest = text[done..].iter().take_while(|byte| byte.is_ascii());
        done + rest.zip(out[2 * done..].as_chunks_mut().0).map(|(&byte, unit)| *unit = [byte, 0]).count()
    }
}

/// Shaped so that the compiler uses the target's own vector instructions, such as NEON.
fn widen_portable(text: &[u8], out: &mut [u8]) -> usize {
    let mut done = 0;
    for (block, units) in text.as_chunks::<16>().0.iter().zip(out.as_chunks_mut::<32>().0) {
        for (unit, &byte) in units.as_chunks_mut().0.iter_mut().zip(block) {
            *unit = u16::from(byte).to_le_bytes();
        }
        let ascii = (u128::from_le_bytes(*block) & u128::from_le_bytes([0x80; 16])).trailing_zeros() as usize / 8;
        if ascii < block.len() {
            return done + ascii;
        }
        done += block.len();
    }
    done
}

/// Each function handles whole blocks and returns how many bytes it has dealt with. None uses a pointer.
#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod x86 {
    use std::arch::x86_64::*;

    const DIGITS: &[u8; 16] = b"0123456789ABCDEF";

    macro_rules! reinterpret {
        ($($name:ident: $from:ty => $to:ty;)*) => {$(
            #[inline(always)]
            fn $name(value: $from) -> $to {
                // SAFETY: the compiler checks that the sizes are equal, and any bits are valid for both types.
                unsafe { std::mem::transmute::<$from, $to>(value) }
            }
        )*};
    }

    reinterpret! {
        load_16: [u8; 16] => __m128i;
        load_32: [u8; 32] => __m256i;
        store_32: __m256i => [u8; 32];
        store_64: __m512i => [u8; 64];
    }

    /// Widens each byte to 16 bits, puts one of its nibbles in each half, and looks both up.
    #[target_feature(enable = "avx512bw")]
    pub fn hex_avx512(bytes: &[u8], out: &mut [u8]) -> usize {
        let digits = _mm512_broadcast_i32x4(load_16(*DIGITS));
        for (block, out) in bytes.as_chunks().0.iter().zip(out.as_chunks_mut().0) {
            let wide = _mm512_cvtepu8_epi16(load_32(*block));
            let both = _mm512_or_si512(_mm512_srli_epi16::<4>(wide), _mm512_slli_epi16::<8>(wide));
            *out = store_64(_mm512_shuffle_epi8(digits, _mm512_and_si512(both, _mm512_set1_epi8(0x0F))));
        }
        bytes.len() / 32 * 32
    }

    #[target_feature(enable = "avx2")]
    pub fn widen_avx2(text: &[u8], out: &mut [u8]) -> usize {
        let mut done = 0;
        for (block, out) in text.as_chunks().0.iter().zip(out.as_chunks_mut().0) {
            *out = store_32(_mm256_cvtepu8_epi16(load_16(*block)));
            match _mm_movemask_epi8(load_16(*block)) {
                0 => done += block.len(),
                not_ascii => return done + not_ascii.trailing_zeros() as usize,
            }
        }
        done
    }

    #[target_feature(enable = "avx512bw")]
    pub fn widen_avx512(text: &[u8], out: &mut [u8]) -> usize {
        let mut done = 0;
        for (block, out) in text.as_chunks().0.iter().zip(out.as_chunks_mut().0) {
            *out = store_64(_mm512_cvtepu8_epi16(load_32(*block)));
            match _mm256_movemask_epi8(load_32(*block)) {
                0 => done += block.len(),
                not_ascii => return done + not_ascii.trailing_zeros() as usize,
            }
        }
        done
    }
}
