{% extends 'common_group.cpp' %}
{% block support %}{% endblock %}
{% block maincode %}
    {{lanewise(scalar_code)|autoindent}}
    exchange::events.count = 0;
    for (const Span _idx : group)
    {
        const Span _vectorisation_idx = _idx;
        {{lanewise(vector_code)|autoindent}}
        if (__builtin_expect(any(_cond), 0)) exchange::note_events(_cond, _idx);
    }
{% endblock %}
