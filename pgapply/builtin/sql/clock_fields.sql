-- What clock.scan reads.
clock.id, clock.length, clock.stamp, clock.born, clock.writer, clock.generation::pg_catalog.int8, clock.cells::pg_catalog.text
