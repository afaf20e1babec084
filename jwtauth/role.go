package jwtauth

import (
	"fmt"
	"slices"
)

func hasServiceScope(claims map[string]any) bool {
	return slices.Contains(namesIn(claims["scope"]), "service")
}

// roleOf also returns a role that it forbids, if the name is fit for a log.
func (c Config) roleOf(claims map[string]any) (string, error) {
	if !c.RoleFromScope {
		return c.claimedRole(claims)
	}
	scope := nameIn(claims, "scope")
	if names := namesIn(claims["scope"]); len(names) == 1 {
		scope = names[0]
	}
	switch {
	case scope == "" || scope == "authenticated":
		return c.claimedRole(claims)
	case scope != "public":
		return "", fmt.Errorf("%w: the scope %.200q maps to no role", ErrForbidden, scope)
	case c.AnonRole == "":
		return "", fmt.Errorf("%w: the scope is public, and no anonymous role is set", ErrForbidden)
	}
	return c.AnonRole, nil
}

func (c Config) claimedRole(claims map[string]any) (string, error) {
	value := c.RoleClaim.valueIn(claims)
	if c.RoleClaim.isList {
		return c.listedRole(namesIn(value))
	}
	role, isText := value.(string)
	switch {
	case value != nil && !isText:
		return "", fmt.Errorf("%w: the role claim (%s) is not a string; for a list, end its path in [*]", ErrInvalidToken, c.RoleClaim)
	case role == "" && c.DefaultRole == "":
		return "", fmt.Errorf("%w: the role claim (%s) is missing, and no default role is set", ErrInvalidToken, c.RoleClaim)
	case role == "":
		return c.DefaultRole, nil
	}
	if err := CheckRoleName(role); err != nil {
		return "", fmt.Errorf("%w: %w", ErrForbidden, err)
	}
	if !slices.Contains(c.AllowedRoles, role) {
		return role, fmt.Errorf("%w: the role %q is not among the allowed roles %q", ErrForbidden, role, c.AllowedRoles)
	}
	return role, nil
}

// listedRole goes by the order of the allowed roles, because providers promise none for a user's groups.
func (c Config) listedRole(listed []string) (string, error) {
	for _, role := range c.AllowedRoles {
		if slices.Contains(listed, role) {
			return role, nil
		}
	}
	if c.DefaultRole == "" {
		return "", fmt.Errorf("%w: the role claim (%s) lists none of the allowed roles %q, and no default role is set", ErrForbidden, c.RoleClaim, c.AllowedRoles)
	}
	return c.DefaultRole, nil
}
