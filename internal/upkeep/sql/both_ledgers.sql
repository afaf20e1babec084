-- The ledger of the device $1, and the record that it has under the subject $2, if it has synced under that.
SELECT former.ledger, new.id, new.ledger
FROM syncgate.devices former, syncgate.devices new
WHERE former.id = $1 AND new.subject = $2 AND new.site = $3
