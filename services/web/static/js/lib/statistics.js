// Of the readings that are known. Each gives `null` if none is.

export const known = (values) => values.filter((value) => value != null);

const ofKnown = (pick) => (values) => {
  const ordered = known(values).sort((a, b) => a - b);
  return ordered.length ? pick(ordered) : null;
};

export const lowest = ofKnown((ordered) => ordered[0]);

export const highest = ofKnown((ordered) => ordered.at(-1));

export const median = ofKnown(
  (ordered) => (ordered[(ordered.length - 1) >> 1] + ordered[ordered.length >> 1]) / 2,
);
