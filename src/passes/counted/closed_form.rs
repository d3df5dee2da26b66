//! Finding a loop's closed form, and writing it as code.

use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{BlockId, Branch, Cmp, Facts, Function, Inst, Op, Table, Terminator, Type, Value, Var};
use crate::passes::Policy;
use crate::passes::algebra::{Polynomial, Ring, Round, Writer};

pub struct ClosedForm {
    round: Round,
    header: BlockId,
    entry: BlockId,
    after: BlockId,
    /// What the inputs are on the way in, where that needs no load.
    known: Vec<(Var, Value)>,
    /// What the loop leaves in each cell that it writes, and in each variable that is used after it.
    stores: Vec<(i32, Polynomial)>,
    results: Vec<(Var, Polynomial)>,
    /// The number of rounds.
    count: Polynomial,
    /// The state before the first round.
    snapshot: Option<Inst>,
    /// The block whose test can go, and the snapshot that is valid there.
    test: Option<(BlockId, Option<Var>)>,
}

/// The value that a block tests against zero, and its targets if that is not zero and if it is.
fn zero_test(end: &Terminator) -> Option<(Value, Type, [BlockId; 2])> {
    let &Terminator::Branch(Branch { cmp, ty, args: [tested, Value::Const(0)], targets: [a, b] }) = end
    else {
        return None;
    };
    [(Cmp::Ne, [a, b]), (Cmp::Eq, [b, a])]
        .into_iter()
        .find(|side| side.0 == cmp)
        .map(|side| (tested, ty, side.1))
}

pub fn find(
    function: &Function,
    predecessors: &Predecessors,
    found: &Loop,
    escapes: &Table<Var, bool>,
    facts: &mut Facts,
    policy: &Policy<'_>,
) -> Option<ClosedForm> {
    let (header, latch, entry) =
        (&function.blocks[found.header()], &function.blocks[found.blocks[1]], found.entries[0]);
    let (tested, ty, [again, after]) = zero_test(&header.end)?;
    let is_plain = again == found.blocks[1] && latch.insts.iter().all(|inst| inst.is_removable());
    let has_one_type = header
        .definitions()
        .all(|var| function.types[var] == ty || !escapes[var] && !header.params.contains(&var));
    (is_plain && has_one_type).then_some(())?;
    let mut round = Round::of(header, latch, ty, facts)?;
    let is_outside = |value: Value| value.var().is_none_or(|var| !header.definitions().any(|own| own == var));
    round
        .address
        .is_none_or(|(base, index)| is_outside(base) && index.is_none_or(is_outside))
        .then_some(())?;

    round.use_value(tested, facts);
    let (ring, counter) = (round.ring, round.result(tested, facts)?);
    let step = ring.subtract(&round.advance(&counter)?, &counter)?.as_constant()?;
    let later_rounds = ring.rounds_to_zero(&counter, step)?;
    let in_last_round = |first: &Polynomial| {
        let stride = ring.subtract(&round.advance(first)?, first)?;
        (round.advance(&stride)? == stride).then_some(())?;
        ring.add(first, 1, &ring.multiply(&later_rounds, &stride)?)
    };
    let last = |value: Value| in_last_round(&round.result(value, facts)?);
    let stores = round.cells.iter().filter_map(|cell| Some((cell.offset, cell.stored?)));
    let stores = stores.map(|(offset, value)| Some((offset, last(value)?))).collect::<Option<_>>()?;
    let results = header.definitions().filter(|&var| escapes[var]);
    let results = results.map(|var| Some((var, last(var.into())?))).collect::<Option<_>>()?;
    // What moves steadily is least in the first round or in the last.
    let naturals = round.naturals.iter().map(in_last_round).collect::<Option<Vec<_>>>()?;
    round.naturals.extend(naturals);

    let known =
        header.params.iter().copied().zip(function.blocks[entry].end.args().iter().copied()).collect();
    let (count, snapshot) =
        (ring.add(&later_rounds, 1, &ring.constant(1)?)?, found.snapshot_on_entry(function));
    let needs_guards = !matches!(ring, Ring::Wrapping(_));
    (!needs_guards || snapshot.is_some() && policy.may_hoist(header.pc)).then_some(())?;
    let mut form = ClosedForm {
        round,
        header: found.header(),
        entry,
        after,
        known,
        stores,
        results,
        count,
        snapshot,
        test: None,
    };
    form.test = form.needless_test(function, predecessors).filter(|test| test.1.is_some() || !needs_guards);
    Some(form)
}

impl ClosedForm {
    /// The test that skips the loop, if the closed form changes nothing when its counter starts at zero.
    fn needless_test(
        &mut self,
        function: &Function,
        predecessors: &Predecessors,
    ) -> Option<(BlockId, Option<Var>)> {
        let (&[test], blocks) = (&predecessors[self.entry][..], &function.blocks) else { return None };
        let (tested, _, [_, skip]) = zero_test(&blocks[test].end).filter(|test| test.2[0] == self.entry)?;
        let is_bare = |id: BlockId| blocks[id].insts.iter().all(|inst| inst.ty == Type::Snapshot);
        let meet = matches!(blocks[skip].end, Terminator::Jump(join, _) if blocks[self.after].end.targets() == [join]);
        (meet && [self.entry, self.after, skip].into_iter().all(is_bare)).then_some(())?;

        let is_cell = |inst: &Inst, offset| {
            matches!(inst.op, Op::Load(access) | Op::Store(access) if access.space.is_cells() && access.offset == offset)
                && (Some(inst.address()), inst.ty) == (self.round.address, self.round.ty)
        };
        let is_neighbour = |inst: &Inst| matches!(inst.op, Op::Store(access) if is_cell(inst, access.offset) && access.offset % inst.ty.bytes() == 0);
        let holds_tested = |offset| {
            let latest = blocks[test]
                .insts
                .iter()
                .rfind(|inst| is_cell(inst, offset) || (inst.has_effect() && !is_neighbour(inst)));
            let held = |inst: &Inst| inst.result.map_or_else(|| inst.args[0], Value::Var);
            latest.is_some_and(|inst| is_cell(inst, offset) && held(inst) == tested)
        };
        let cells = self.round.cells.iter().filter(|cell| holds_tested(cell.offset));
        self.known.extend(cells.filter_map(|cell| Some((cell.initial?, tested))).collect::<Vec<_>>());

        let ring = self.round.ring;
        let on_entry = |value: Value| match value {
            _ if value == tested => Some(Polynomial::default()),
            Value::Const(constant) => {
                ring.constant(constant).filter(|reduced| reduced.as_constant() == Some(constant))
            }
            Value::Var(var) => Some(var.into()),
        };
        let inputs: Vec<_> =
            self.known.iter().map(|&(var, value)| Some((var, on_entry(value)?))).collect::<Option<_>>()?;
        let if_skipped = |of: &Polynomial| {
            ring.substitute(of, |var| inputs.iter().find(|input| input.0 == var).map(|input| &input.1))
        };
        let keeps_cell = |(offset, last): &(i32, Polynomial)| {
            let initial =
                self.round.cells.iter().find(|cell| cell.offset == *offset).and_then(|cell| cell.initial);
            initial
                .and_then(|var| if_skipped(&var.into()))
                .is_some_and(|before| Some(before) == if_skipped(last))
        };
        let agrees = |(&looped, &skipped): (&Value, &Value)| match self
            .results
            .iter()
            .find(|result| looped == result.0.into())
        {
            Some((_, last)) => if_skipped(last).is_some_and(|last| Some(last) == on_entry(skipped)),
            None => looped == skipped,
        };
        let mut args = blocks[self.after].end.args().iter().zip(blocks[skip].end.args());
        let is_needless = if_skipped(&self.count)?.as_constant() == Some(0)
            && self.stores.iter().all(keeps_cell)
            && args.all(agrees);
        // One from further back might be in a loop that is about to go.
        let is_own = |var: &Var| blocks[test].definitions().any(|own| own == *var);
        is_needless.then(|| (test, cfg::checkpoint_at_end(function, predecessors, test).filter(is_own)))
    }

    pub fn install(self, function: &mut Function, aliases: &mut Table<Var, Option<Value>>) {
        let (ring, pc) = (self.round.ring, function.blocks[self.header].pc);
        let mut writer = Writer::new(function, &self.round, self.known, pc);
        if let Some((test, snapshot)) = self.test {
            // Their snapshots take it that the loop was entered.
            [self.entry, self.after].into_iter().for_each(|id| writer.function.blocks[id].insts.clear());
            (writer.function.blocks[test].end, writer.snapshot) =
                (Terminator::Jump(self.entry, Vec::new()), snapshot);
        } else if let Some(snapshot) = self.snapshot {
            writer.checkpoint(snapshot);
        }
        self.round.inputs.iter().for_each(|&input| writer.guard_input(input));
        let least_count =
            [(&self.count, i64::from(self.test.is_none()))].into_iter().filter(|_| ring == Ring::Exact);
        for (polynomial, least) in least_count.chain(self.round.naturals.iter().map(|natural| (natural, 0))) {
            let value = writer.evaluate(polynomial);
            writer.guard(Op::Guard(Cmp::Ge), &[value, least.into()]);
        }
        self.results.iter().for_each(|(var, last)| aliases[*var] = Some(writer.evaluate(last)));
        let stores: Vec<_> =
            self.stores.iter().map(|(offset, last)| (*offset, writer.evaluate(last))).collect();
        stores.into_iter().for_each(|(offset, value)| writer.store(offset, value));

        let insts = writer.insts;
        let header = &mut function.blocks[self.header];
        (header.params, header.insts, header.end) =
            (Vec::new(), insts, Terminator::Jump(self.after, Vec::new()));
        function.blocks[self.entry].end = Terminator::Jump(self.header, Vec::new());
    }
}
