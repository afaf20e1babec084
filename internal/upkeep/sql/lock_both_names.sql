-- Keeps out the requests of the device with the site id $3, under either subject.
SELECT syncgate.lock_device(subject, $3) FROM unnest(ARRAY[least($1::text, $2::text), greatest($1, $2)]) AS subject
