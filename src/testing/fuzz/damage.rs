//! Mutations as changes to named fields, so that they can follow an image as it shrinks.
//!
//! Removing a file moves all that comes after it. "Byte 0x1200 becomes 9" then means something
//! else, while "the second `nextBlock` of /a gets the value of its `firstBlock`" is still a cycle.

use std::collections::HashMap;
use std::ops::Range;

use arbitrary::Unstructured;

use crate::base::dialect::Dialect;
use crate::base::patch::Write;
use crate::base::tree::TreePath;
use crate::testing::conform::case::Role;
use crate::testing::conform::judge::Judge;
use crate::testing::generate::{self, Draw, mutate};
use crate::volume::fs::{Area, Field, FieldKind, ScanOptions};

/// A new value this close to the old one is taken for a step from it.
const NEAR: u64 = 2;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Damage(Vec<Change>);

type Change = generate::Change<Address>;
type Value = generate::Value<Address>;

/// Names a field in any image that has it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Address {
    owner: Option<TreePath>,
    name: &'static str,
    /// How many fields with this owner and name come before it.
    rank: usize,
}

/// The fields of an image without errors.
struct NamedFields(Vec<(Address, Field)>);

impl NamedFields {
    fn of(judge: &Judge, dialect: &Dialect, image: &[u8]) -> Option<Self> {
        let options = ScanOptions { pins: dialect.clone(), ..ScanOptions::default() };
        let scan = judge.file_system.scan(image, &options).ok()?;
        let mut seen = HashMap::new();
        let addressed = scan.map(image).fields.into_iter().map(|field| {
            let rank =
                *seen.entry((field.owner, field.name)).and_modify(|rank| *rank += 1).or_insert(0);
            let owner = field.owner.map(|id| scan.catalog().path(id));
            (Address { owner, name: field.name, rank }, field)
        });
        Some(Self(addressed.collect()))
    }

    fn find(&self, address: &Address) -> Option<&Field> {
        self.0.iter().find(|(other, _)| other == address).map(|(_, field)| field)
    }

    /// A change that programs often get wrong and that chance seldom makes. A run of a process
    /// is too slow to wait for it.
    fn rare_change(&self, u: &mut Unstructured<'_>, role: Role, sound: &[u8]) -> Option<Change> {
        let is_name = |field: &Field| field.kind == FieldKind::Name;
        match u.within(0..=3) {
            0 => {
                let (_, field) = self.pick(u, |_, field| field.area == Area::Header)?;
                Some(Change::Truncate { len: field.offset + u.within(0..=field.width) })
            }
            1 if role == Role::Extractor => {
                let (address, _) = self.pick(u, |_, field| is_name(field) && field.width > 3)?;
                Some(Change::Text { field: address.clone(), bytes: b"../".to_vec() })
            }
            2 => {
                let (address, field) = self.pick(u, |_, field| is_name(field))?;
                let mut name = sound[field.range()].to_vec();
                name.insert(u.within(0..=1).min(name.len()), 0);
                Some(Change::Text { field: address.clone(), bytes: name })
            }
            _ => self.pointer_to_parent(u),
        }
    }

    /// Makes an entry point to the directory that holds it.
    fn pointer_to_parent(&self, u: &mut Unstructured<'_>) -> Option<Change> {
        let is_first_pointer = |address: &Address, field: &Field| {
            field.kind == FieldKind::Pointer && address.rank == 0
        };
        let (address, _) = self.pick(u, |address, field| {
            is_first_pointer(address, field) && field.area == Area::Table
        })?;
        let parent = address.owner.as_ref()?.parent();
        let (target, _) = self.pick(u, |other, field| {
            is_first_pointer(other, field) && field.area != Area::Chain && other.owner == parent
        })?;
        Some(Change::Number { field: address.clone(), value: Value::Like(target.clone()) })
    }

    fn pick(
        &self,
        u: &mut Unstructured<'_>,
        suits: impl Fn(&Address, &Field) -> bool,
    ) -> Option<&(Address, Field)> {
        let suitable: Vec<_> =
            self.0.iter().filter(|(address, field)| suits(address, field)).collect();
        u.pick(&suitable).copied()
    }

    /// What the number `field` holds in `mutant`, in terms that outlast a change of layout.
    fn value(&self, field: &Field, sound: &[u8], mutant: &[u8]) -> Value {
        let (old, new) = (field.get(sound), field.get(mutant));
        let is_pointer = |field: &Field| field.kind == FieldKind::Pointer;
        let twin = self.0.iter().find(|(_, other)| is_pointer(other) && other.get(sound) == new);
        match twin {
            _ if new == 0 => Value::Exactly(0),
            Some((address, _)) if is_pointer(field) => Value::Like(address.clone()),
            _ if old.abs_diff(new) <= NEAR => Value::Stepped(new.wrapping_sub(old)),
            _ => Value::Exactly(new),
        }
    }
}

impl Damage {
    /// A few mutations of the image `sound`, for a program in `role`.
    pub fn draw(
        u: &mut Unstructured<'_>,
        judge: &Judge,
        role: Role,
        dialect: &Dialect,
        sound: Vec<u8>,
    ) -> Option<Self> {
        let fields = NamedFields::of(judge, dialect, &sound)?;
        if u.one_in(5)
            && let Some(change) = fields.rare_change(u, role, &sound)
        {
            return Some(Self(vec![change]));
        }
        let mut mutant = sound.clone();
        for _ in 0..u.one_of([1, 1, 1, 2, 3]) {
            mutate(judge.file_system, &mut mutant, dialect, u);
        }
        Some(Self::between(&fields, &sound, mutant))
    }

    fn between(fields: &NamedFields, sound: &[u8], mut mutant: Vec<u8>) -> Self {
        let length = mutant.len();
        mutant.truncate(sound.len());
        mutant.extend_from_slice(&sound[mutant.len()..]);

        let mut changes = Vec::new();
        let mut explained = sound.to_vec();
        for (address, field) in &fields.0 {
            let differs = match field.is_number() {
                true => field.get(sound) != field.get(&mutant),
                false => sound[field.range()] != mutant[field.range()],
            };
            if differs {
                changes.push(match field.is_number() {
                    true => Change::Number {
                        field: address.clone(),
                        value: fields.value(field, sound, &mutant),
                    },
                    false => Change::Text {
                        field: address.clone(),
                        bytes: field.slice(&mutant).to_vec(),
                    },
                });
                explained[field.range()].copy_from_slice(&mutant[field.range()]);
            }
        }
        for offset in (0..sound.len()).filter(|&offset| explained[offset] != mutant[offset]) {
            match changes.last_mut() {
                Some(Change::Bytes { write, .. }) if write.range().end == offset => {
                    write.bytes.push(mutant[offset])
                }
                _ => {
                    let write = Write { offset, bytes: vec![mutant[offset]] };
                    changes.push(Change::Bytes { write, what: "other bytes" });
                }
            }
        }
        changes.extend((length < sound.len()).then_some(Change::Truncate { len: length }));
        Self(changes)
    }

    /// `sound` with the damage done, unless it lacks a place for some of it.
    pub fn apply(&self, judge: &Judge, dialect: &Dialect, sound: Vec<u8>) -> Option<Vec<u8>> {
        if self.0.is_empty() {
            return Some(sound);
        }
        let fields = NamedFields::of(judge, dialect, &sound)?;
        let mut image = sound.clone();
        for change in &self.0 {
            let change = change.placed(|address| fields.find(address).copied())?;
            change.make_from(&sound, &mut image).then_some(())?;
        }
        Some(image)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.0.drain(range);
    }

    /// The paths by which fields are named.
    pub fn owners_mut(&mut self) -> impl Iterator<Item = &mut TreePath> {
        let addresses = self.0.iter_mut().flat_map(Change::fields_mut);
        addresses.filter_map(|address| address.owner.as_mut())
    }
}
