//! The `jit` engine: moving between the interpreter and compiled regions.
//!
//! A hot place is compiled for low addresses. If it keeps using others, it is compiled once more.

use std::ops::Range;

use super::lower;
use super::machine::Machine;
use super::native::{Compiled, Reason};
use super::region::{Loops, MAX_INSTRUCTIONS, Region};
use crate::jit::{Dump, ExitCounter, Jit, Pass, Tiering};
use crate::runtime::{Stop, zeroed};

#[derive(Default)]
pub struct Regions {
    tiering: Tiering,
    loops: Option<Loops>,
    /// For each instruction, one more than its index in `places`, or zero.
    place_of: Vec<u32>,
    places: Vec<Place>,
}

/// A hot place: the target of a backward jump, or where another region stops.
struct Place {
    region: Region,
    native: Option<(Compiled, ExitCounter)>,
    /// Exits beyond the array since it last grew, and its length then.
    misses: (u64, usize),
}

impl Regions {
    pub fn run(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<(), Stop> {
        if self.place_of.is_empty() {
            let places = machine.code.instructions.len();
            let (Ok(tiering), Ok(place_of)) = (Tiering::new(places, machine.options), zeroed(places)) else {
                return machine.interpret(|_| false);
            };
            (self.tiering, self.place_of) = (tiering, place_of);
        }
        let outcome = self.alternate(machine, jit);
        for (compiled, exits) in self.places.iter_mut().filter_map(|place| place.native.as_mut()) {
            exits.report(jit, |site| compiled.sites[site].reason.name());
        }
        outcome
    }

    fn alternate(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<(), Stop> {
        let mut hot = self.tiering.arrive(0, false);
        while !machine.finished() {
            while hot {
                hot = self.visit(machine, jit)? == Some(Reason::Boundary)
                    && self.tiering.arrive(machine.pc, true);
            }
            machine.interpret(|pc| self.tiering.arrive(pc, true))?;
            hot = true;
        }
        Ok(())
    }

    /// Runs native code from the machine's place, if there is any or it can be had now.
    fn visit(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<Option<Reason>, Stop> {
        let (code, start) = (machine.code, machine.pc);
        if self.place_of[start] == 0 {
            let stretch = self.loops.get_or_insert_with(|| Loops::find(code)).around(start);
            // Even finding the region takes time.
            if weight(&stretch) > jit.affordable() {
                self.tiering.postpone(start, false);
                return Ok(None);
            }
            let region = Region::new(code, stretch, start, !machine.options.runs(Pass::Speculate));
            self.places.push(Place { region, native: None, misses: (0, 0) });
            self.place_of[start] = self.places.len() as u32;
        }
        let place = &mut self.places[self.place_of[start] as usize - 1];
        if place.native.is_none() && weight(&place.region.stretch) <= jit.affordable() {
            place.native = compile(&place.region, machine, jit);
        }
        let Some((compiled, exits)) = &mut place.native else {
            self.tiering.postpone(start, false);
            return Ok(None);
        };
        let index = jit.enter(true, || compiled.run(machine))?;
        let site = compiled.sites[index];
        if exits.count(index) == 1 {
            jit.log_exit(site.reason.name(), || code.describe(site.pc));
        }
        match site.reason {
            Reason::Output => machine.io.make_room()?,
            Reason::BeyondArray => {
                let length = machine.memory.array_length();
                place.misses = (if place.misses.1 == length { place.misses.0 + 1 } else { 0 }, length);
                if place.misses.0 >= self.tiering.patience(0) {
                    exits.report(jit, |site| compiled.sites[site].reason.name());
                    (place.region.walks_tree, place.native) = (true, None);
                }
            }
            _ => machine.io.poll(machine.steps)?,
        }
        Ok(Some(site.reason))
    }
}

/// An instruction takes about as long to compile as two Pxem ops.
fn weight(stretch: &Range<usize>) -> usize {
    2 * stretch.len().min(MAX_INSTRUCTIONS)
}

fn compile(region: &Region, machine: &Machine<'_>, jit: &mut Jit<'_>) -> Option<(Compiled, ExitCounter)> {
    let code = machine.code;
    let title = format!("code from {}", code.describe(region.start));
    let (code, sites) = jit
        .compile(&title, |host, monitor| {
            monitor.dump(Dump::Ir, &title, || region.text(code));
            monitor.dump(Dump::Cfg, &title, || region.graph(code, &title));
            lower::lower(region, code, machine.options, &title, host, monitor)
        })
        .ok()?;
    let exits = ExitCounter::new(sites.len());
    Some((Compiled { code, sites }, exits))
}
