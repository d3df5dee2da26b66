//! Arbitrary bytes as S.I.L.O.S, Fourier, Cubically and Woefully. They are also mapped to pieces of each
//! language, which gets further.

#![no_main]

use pxem::{Error, Program};
use pxem_fuzz::exercise;

/// The pieces of each, with a `§` between them.
const SILOS: &str = "\n§\n§ § §a§b§é§=§+§-§*§/§%§^§(§)§\\§0§7§.§e§rand§def§lbl§func§if§GOTO§GOSUB§return§set§get§\
    stack§queuePop§print§printInt§printChar§readIO§loadLine";
const FOURIER: &str = "0§1§9§X§~§~X§^§v§+§-§*§/§%§P§<§=§(§)§{§}§o§a§@§I§r§L§`§;§ ";
const CUBICALLY: &str =
    "R§U§M§Ṛ§0§1§6§7§8§9§'§𝟞§𝟟§𝕀§ⓐ§₁§⁶§:§+§-§/§^§«§→§←§↔§%§@§~§$§■§r§&§?§!§s§(§)§{§}§⇒§f§\n§[§]2§ಠ";
const WOEFULLY: &str = "|§|§| |§|  |§|   |§|\n|§|\n|§\n";

type Loader = fn(Vec<u8>) -> Result<Program, Error>;

fn spell(data: &[u8], pieces: &str) -> String {
    let pieces: Vec<&str> = pieces.split('§').collect();
    data.iter().map(|&byte| pieces[usize::from(byte) % pieces.len()]).collect()
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let loaders: [(Loader, &str); 4] = [
        (Program::silos, SILOS),
        (Program::fourier, FOURIER),
        (Program::cubically, CUBICALLY),
        (Program::woefully, WOEFULLY),
    ];
    for (load, pieces) in loaders {
        exercise(load(data.to_vec()));
        exercise(load(spell(data, pieces).into_bytes()));
    }
});
