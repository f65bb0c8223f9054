//! Settles the sign of the current in each part of a joined log.
//!
//! A part's sign is *firm* if it is stated, or was inferred from a current with steps. The other parts follow the firm
//! ones.

use super::survey::Survey;
use crate::data::config::Discharge;
use crate::data::read::repair::sign::SignDecision;
use crate::error::{Code, Warning};

fn is_firm(part: &Survey) -> bool {
    part.sign.inferred.is_some() && (part.sign.is_stated || part.sign.has_steps)
}

/// Finds the sign that has the most rows, and returns the first part with that sign.
fn majority<'a>(parts: impl Iterator<Item = &'a Survey> + Clone) -> Option<&'a Survey> {
    let parts_with = |sign: Discharge| parts.clone().filter(move |part| part.sign.inferred == Some(sign));
    let rows = |sign: &Discharge| parts_with(*sign).map(|part| part.summary.rows).sum::<usize>();
    [Discharge::Negative, Discharge::Positive].into_iter().max_by_key(rows).and_then(|sign| parts_with(sign).next())
}

fn decision_of(part: &Survey) -> SignDecision {
    SignDecision { discharge: part.sign.inferred, source: part.sign.source.clone(), warning: None }
}

/// Sets a part to be read with this sign of a discharge. With `None`, the current stays as the file has it.
pub(super) fn orient(part: &mut Survey, discharge: Option<Discharge>) {
    part.is_negated = (part.sign.applied == Some(Discharge::Negative)) != (discharge == Some(Discharge::Negative));
}

/// Orients every part. A firm part keeps its sign. Any other follows the majority of the firm parts with the same title
/// of the current, or else of all firm parts.
///
/// Returns `None` if no part is firm. Each current then stays as its file has it.
pub(super) fn follow_firm_parts(parts: &mut [Survey]) -> Option<SignDecision> {
    let firm = || parts.iter().filter(|part| is_firm(part));
    let leader = majority(firm());
    let mut decision = leader.map(decision_of);
    let mut signs = Vec::new();
    for part in parts.iter() {
        let peer = majority(firm().filter(|other| other.current_title == part.current_title)).or(leader);
        let peer_sign = peer.and_then(|peer| peer.sign.inferred);
        signs.push(if is_firm(part) { part.sign.inferred } else { peer_sign });
        if let (Some(decision), Some(peer)) = (&mut decision, peer)
            && is_firm(part)
            && part.sign.inferred != peer_sign
        {
            let message = format!(
                "the current of {} has the opposite sign to that of {}; each was read with its own, and --discharge \
                 sets one for all",
                part.name(),
                peer.name()
            );
            decision.warning.get_or_insert(Warning::new(Code::SignChanges, message));
        }
    }
    for (part, sign) in parts.iter_mut().zip(signs) {
        orient(part, sign);
    }
    decision
}

/// The majority's sign among all parts, including those in which only the voltage's drift under a steady current shows
/// it.
pub(super) fn by_any_part(parts: &[Survey]) -> Option<SignDecision> {
    majority(parts.iter()).map(decision_of)
}
