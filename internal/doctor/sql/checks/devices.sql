, device AS MATERIALIZED (
  -- Only a gateway may list devices, and the scope has tables only for one.
  SELECT site, split_part(subject, '#', -1) AS token_user, CASE WHEN subject LIKE '%#%' THEN split_part(subject, '#', 1) ELSE 'none' END AS issuer, id
  FROM (SELECT syncgate.list_devices('', 0, NULL) FROM scope WHERE tables IS NOT NULL) AS listed (d), LATERAL (SELECT (d).*) AS fields
  WHERE subject NOT LIKE '#%'
)
SELECT 'issuer-changed' AS check, 'warning' AS severity,
  format('%s devices have synced under the issuer %s and then under %s, and so keep the rows that were deleted in between',
    count(*), to_json(former.issuer), to_json(new.issuer)) AS message,
  'If these are the same users, carry them over with: syncgate devices carry-over --from-issuer OLD --to-issuer NEW' AS advice
FROM device former JOIN device new USING (site, token_user)
WHERE former.id < new.id
GROUP BY former.issuer, new.issuer
ORDER BY count(*) DESC LIMIT 10
