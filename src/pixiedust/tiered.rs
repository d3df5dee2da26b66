//! The `jit` engine: moving between the interpreter and compiled regions.
//!
//! A hot place is compiled for low addresses. If it keeps using others, it is compiled once more.

use std::ops::Range;

use super::lower;
use super::machine::Machine;
use super::native::{Compiled, Reason};
use super::region::{Loops, MAX_INSTRUCTIONS, Region};
use crate::Options;
use crate::jit::{Dump, ExitCounter, Jit, Meter, Pass, Places, Tiering};
use crate::runtime::Stop;

/// About the least by which native code beats the interpreter.
const SPEED_UP: u32 = 10;

pub struct Regions {
    tiering: Tiering,
    loops: Option<Loops>,
    places: Places<Place>,
}

/// A hot place: the target of a backward jump, or where another region stops.
struct Place {
    region: Region,
    native: Option<(Compiled, ExitCounter)>,
    meter: Meter,
    /// Exits beyond the array since it last grew, and its length then.
    misses: (u64, usize),
}

impl Regions {
    pub fn new(instructions: usize, options: &Options) -> Result<Self, Stop> {
        let (tiering, places) = (Tiering::new(instructions, options)?, Places::new(instructions)?);
        Ok(Self { tiering, loops: None, places })
    }

    pub fn run(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<(), Stop> {
        self.tiering.start_run();
        let outcome = self.alternate(machine, jit);
        for (compiled, exits) in self.places.records().iter_mut().filter_map(|place| place.native.as_mut()) {
            exits.report(jit, |site| compiled.sites[site].reason.name());
        }
        outcome
    }

    fn alternate(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<(), Stop> {
        let mut hot = self.tiering.arrive(0, false, 0);
        while !machine.finished() {
            while hot {
                hot = self.visit(machine, jit)? == Some(Reason::Boundary)
                    && self.tiering.arrive(machine.pc, true, machine.steps);
            }
            machine.interpret(&mut self.tiering)?;
            hot = true;
        }
        Ok(())
    }

    /// Finds the region of a place that is newly hot, if the budget covers compiling it.
    #[cold]
    fn look(&mut self, machine: &Machine<'_>, jit: &Jit<'_>) {
        let (code, start, affordable) = (machine.code, machine.pc, jit.affordable());
        if affordable == 0 {
            return;
        }
        let stretch = self.loops.get_or_insert_with(|| Loops::find(code)).around(start);
        if weight(&stretch) <= affordable {
            let region = Region::new(code, stretch, start, !machine.options.runs(Pass::Speculate));
            let meter = Meter::new(region.blocks.get(&start).map_or(0, Range::len), SPEED_UP);
            self.places.insert(start, Place { region, native: None, meter, misses: (0, 0) });
        }
    }

    /// Runs native code from the machine's place, if there is any or it can be had now.
    fn visit(&mut self, machine: &mut Machine<'_>, jit: &mut Jit<'_>) -> Result<Option<Reason>, Stop> {
        let (code, start) = (machine.code, machine.pc);
        if self.places.get(start).is_none() {
            self.look(machine, jit);
        }
        let Some(Place { region, native, meter, misses }) = self.places.get(start) else {
            self.tiering.keep_quiet(machine.steps);
            return Ok(None);
        };
        if native.is_none() && weight(&region.stretch) <= jit.affordable() {
            *native = compile(region, machine, jit);
        }
        let Some((compiled, exits)) = native else {
            self.tiering.keep_quiet(machine.steps);
            return Ok(None);
        };
        let index = jit.enter(meter, || compiled.run(machine))?;
        self.tiering.reopen(start, meter.rest());
        let site = compiled.sites[index];
        if exits.count(index) == 1 {
            jit.log_exit(site.reason.name(), || code.describe(site.pc));
        }
        match site.reason {
            Reason::Output => machine.io.make_room()?,
            Reason::BeyondArray => {
                let length = machine.memory.array_length();
                *misses = (if misses.1 == length { misses.0 + 1 } else { 0 }, length);
                if misses.0 >= self.tiering.patience(0) {
                    exits.report(jit, |site| compiled.sites[site].reason.name());
                    (region.walks_tree, *native) = (true, None);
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
