//! The cube. Its stickers are the first cells of memory.
//!
//! Turns are worked out from geometry. Each sticker is a point in space, and a turn rotates some of the points.

use std::sync::LazyLock;

pub const FACES: usize = 6;
const PER_FACE: usize = 9;
const STICKERS: usize = FACES * PER_FACE;
/// The cube is read as this many cells, so that masking an index saves checking it.
const CELLS: usize = STICKERS.next_power_of_two();
const LAYERS: usize = 3;
const QUARTERS: usize = 4;
/// A turn moves at most the twelve stickers round a layer, and the eight round the centre of its face.
const MOST_MOVED: usize = 20;
/// The location that says whether the cube is unsolved.
pub const UNSOLVED: i32 = 8;

/// To the right, upwards, and towards the viewer.
type Vector = [i32; 3];

/// For each face, the directions outwards, along its rows, and down its columns.
const AXES: [[Vector; 3]; FACES] = [
    [[0, 1, 0], [1, 0, 0], [0, 0, 1]],
    [[-1, 0, 0], [0, 0, 1], [0, -1, 0]],
    [[0, 0, 1], [1, 0, 0], [0, -1, 0]],
    [[1, 0, 0], [0, 0, -1], [0, -1, 0]],
    [[0, 0, -1], [-1, 0, 0], [0, -1, 0]],
    [[0, -1, 0], [1, 0, 0], [0, 0, -1]],
];
/// Neighbouring stickers are 2 apart, so a face is this far from the centre.
const RADIUS: i32 = 3;

/// The faces are interleaved. Side by side, a face's stickers would be summed with one wide load, which has to
/// wait for the narrow stores of the last turn.
fn sticker(face: usize, row: usize, column: usize) -> usize {
    (3 * row + column) * FACES + face
}

fn colours(cells: &[i32], face: usize) -> impl Iterator<Item = i32> {
    cells[..STICKERS].as_chunks::<FACES>().0.iter().map(move |place| place[face])
}

fn dot(a: Vector, b: Vector) -> i32 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

fn point_of(sticker: usize) -> Vector {
    let [outwards, along, down] = AXES[sticker % FACES];
    let column = (sticker / FACES % 3) as i32 - 1;
    let row = (sticker / FACES / 3) as i32 - 1;
    [0, 1, 2].map(|axis| RADIUS * outwards[axis] + 2 * column * along[axis] + 2 * row * down[axis])
}

fn sticker_at(point: Vector) -> usize {
    let face =
        AXES.iter().position(|axes| dot(axes[0], point) == RADIUS).expect("a turn keeps to the surface");
    let [_, column, row] = AXES[face].map(|axis| (dot(axis, point) / 2 + 1) as usize);
    sticker(face, row, column)
}

/// A quarter turn about a face's axis, clockwise as seen from outside: along becomes down, and down becomes back.
fn rotate(point: Vector, face: usize) -> Vector {
    let [outwards, along, down] = AXES[face];
    let [height, x, y] = AXES[face].map(|axis| dot(axis, point));
    [0, 1, 2].map(|axis| height * outwards[axis] + x * down[axis] - y * along[axis])
}

/// Where each moved sticker comes from and goes to. Spare entries move an unused cell onto itself.
#[derive(Clone, Copy)]
struct Turn {
    from: [u8; MOST_MOVED],
    to: [u8; MOST_MOVED],
}

/// By face, layer, and number of quarter turns.
static TURNS: LazyLock<[[[Turn; QUARTERS]; LAYERS]; FACES]> = LazyLock::new(|| {
    let nothing = Turn { from: [STICKERS as u8; MOST_MOVED], to: [STICKERS as u8; MOST_MOVED] };
    let mut turns = [[[nothing; QUARTERS]; LAYERS]; FACES];
    for (face, layers) in turns.iter_mut().enumerate() {
        // Where a quarter turn of the whole cube takes each sticker.
        let next: [usize; STICKERS] =
            std::array::from_fn(|sticker| sticker_at(rotate(point_of(sticker), face)));
        let layer_of = |sticker: usize| (1 - dot(point_of(sticker), AXES[face][0]).signum()) as usize;
        for (layer, by_quarters) in layers.iter_mut().enumerate() {
            let moved =
                (0..STICKERS).filter(|&sticker| layer_of(sticker) == layer && next[sticker] != sticker);
            for (entry, sticker) in moved.enumerate() {
                let mut place = sticker;
                for turn in by_quarters.iter_mut() {
                    turn.from[entry] = sticker as u8;
                    turn.to[entry] = place as u8;
                    place = next[place];
                }
            }
        }
    }
    turns
});

pub fn solve(cells: &mut [i32], _: i32, _: i32) -> i32 {
    for (sticker, cell) in cells[..STICKERS].iter_mut().enumerate() {
        *cell = (sticker % FACES) as i32;
    }
    0
}

/// It takes no branch on `count`, which the processor could not predict.
pub fn turn<const FACE: usize>(cells: &mut [i32], layer: i32, count: i32) -> i32 {
    let Some(turns) = TURNS[FACE].get(layer as usize) else { return 0 };
    let Some(cube) = cells.first_chunk_mut::<CELLS>() else { return 0 };
    let turn = &turns[count.unsigned_abs() as usize % QUARTERS];
    let moved = turn.from.map(|from| cube[usize::from(from) % CELLS]);
    for (to, colour) in turn.to.into_iter().zip(moved) {
        cube[usize::from(to) % CELLS] = colour;
    }
    0
}

/// The value of a location that is a face or is [`UNSOLVED`]. Any other gives 0.
pub fn value(cells: &[i32], location: i32, _: i32) -> i32 {
    let is_unsolved = |face: usize| colours(cells, face).any(|colour| colour != face as i32);
    match location as usize {
        face @ 0..FACES => colours(cells, face).sum(),
        _ => (location == UNSOLVED && (0..FACES).any(is_unsolved)).into(),
    }
}

/// The net's nine lines. Each has its margin, and the stickers that follow that.
pub fn net() -> impl Iterator<Item = (&'static str, impl Iterator<Item = usize>)> {
    let bands = [("   ", 0..1), ("", 1..5), ("   ", 5..6)];
    bands.into_iter().flat_map(|(margin, faces)| {
        (0..3).map(move |row| {
            let row_of = move |face: usize| (0..3).map(move |column| sticker(face, row, column));
            (margin, faces.clone().flat_map(row_of))
        })
    })
}

pub fn net_lines(cells: &[i32]) -> Vec<String> {
    let digits = |at: usize| cells[at].to_string();
    net().map(|(margin, stickers)| margin.to_owned() + &stickers.map(digits).collect::<String>()).collect()
}

/// The faces, with a stroke between each two.
pub fn on_one_line(cells: &[i32]) -> String {
    let show = |face| colours(cells, face).map(|colour| colour.to_string()).collect::<String>();
    (0..FACES).map(show).collect::<Vec<_>>().join("/")
}
